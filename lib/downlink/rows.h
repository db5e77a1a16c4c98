// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors over tones, laid out for SIMD. They are double precision because close paths make
// Gram matrices whose small eigenvalues single precision would lose.
#pragma once

#include "model/aligned_vector.h"
#include "model/simd.h"

#include <gnuradio/fddcsi/downlink.h>

namespace gr::fddcsi::downlink
{

using Complex = std::complex<double>;
using Lanes = double __attribute__((vector_size(32)));
using Block = simd::Complex<Lanes>;
using Row = AlignedVector<Block>;

inline constexpr int block_tones = 4;

/// The polynomials that shape a plane wave across tones and antennas have degrees below this.
inline constexpr int degrees = 3;

inline Complex get(const Block& block, int lane)
{
    return {block.re[lane], block.im[lane]};
}

inline void set(Block& block, int lane, Complex value)
{
    block.re[lane] = value.real();
    block.im[lane] = value.imag();
}

inline Block broadcast(Complex value)
{
    return {Lanes{} + value.real(), Lanes{} + value.imag()};
}

inline Complex total(const Block& block)
{
    return get(block, 0) + get(block, 1) + get(block, 2) + get(block, 3);
}

/// `sum + conj(left) * right`
inline Block add_matched(const Block& sum, const Block& left, const Block& right)
{
    return {sum.re + left.re * right.re + left.im * right.im,
            sum.im + left.re * right.im - left.im * right.re};
}

/// Σ conj(left) · right
Complex inner(const Row& left, const Row& right);

/// Some tones of a band, padded to whole blocks. Ramps are zero in the padding.
class Tones
{
public:
    Tones(const Band& band, std::vector<int> subcarriers);
    static Tones all(const Band& band);
    static Tones usable(const Band& band);

    int size() const { return static_cast<int>(d_subcarriers.size()); }
    int blocks() const { return (size() + block_tones - 1) / block_tones; }
    int subcarrier(int tone) const { return d_subcarriers[tone]; }

    /// The Legendre polynomial across the usable part of the band, at unit power.
    const Lanes& shape(int degree, int block) const { return d_shapes[block * degrees + degree]; }

    /// exp(-j2π (turns + n · per_tone)), where n counts tones from the carrier.
    Row ramp(double turns, double per_tone) const;

    /// Entry [a][b] is Σ shape a · shape b · conj(left) · right. The rows run through the tones
    /// one or more times.
    using Products = std::array<std::array<Complex, degrees>, degrees>;
    Products correlate(const Row& left, const Row& right) const;

private:
    int d_band_size;
    std::vector<int> d_subcarriers;
    AlignedVector<Lanes> d_shapes;
    std::vector<std::uint8_t> d_even; ///< For each block, whether its tones are `d_stride` apart.
    int d_stride;
};

/// For each antenna, the orthogonal polynomials across the array at unit power; zero where the
/// array is too small to have one of that degree.
using ArrayShapes = std::vector<std::array<double, degrees>>;
ArrayShapes array_shapes(int antennas);

/// An anchor's plane wave on some tones.
class PlaneWave
{
public:
    PlaneWave(const Model& model, const Tones& tones, const Anchor& anchor);

    /// Writes one block of tones for each antenna.
    void write(int block, Row& antennas) const
    {
        Block value = d_first[block];
        for (Block& antenna : antennas) {
            antenna = value;
            value = value * d_step[block];
        }
    }

private:
    Row d_first, d_step;
};

/// exp(-j2π i · per_antenna), where i counts antennas from the middle one.
std::vector<Complex> steering(int antennas, double per_antenna);

/// Entry [a][b] is the mean over antennas of shape a · shape b · conj(left) · right.
Tones::Products correlate(const ArrayShapes& shapes, const std::vector<Complex>& left,
                          const std::vector<Complex>& right);

} // namespace gr::fddcsi::downlink
