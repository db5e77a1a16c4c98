// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors over tones, laid out for SIMD. They are double precision because close paths make
// Gram matrices whose small eigenvalues single precision would lose.
#pragma once

#include "downlink/version1/terms.h"
#include "model/aligned_vector.h"
#include "model/simd.h"

namespace gr::fddcsi::downlink
{

using Complex = std::complex<double>;
using Lanes = double __attribute__((vector_size(32)));
using Block = simd::Complex<Lanes>;
using Row = AlignedVector<Block>;

inline constexpr int block_lanes = 4;

inline Complex get(const Block& block, int lane)
{
    return {block.re[lane], block.im[lane]};
}

inline void set(Block& block, int lane, Complex value)
{
    block.re[lane] = value.real();
    block.im[lane] = value.imag();
}

inline Lanes broadcast(double value)
{
    return Lanes{value, value, value, value};
}

inline Block broadcast(Complex value)
{
    return {broadcast(value.real()), broadcast(value.imag())};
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

/// Σ conj(left) · right, lane by lane. Four sums keep the additions from waiting for each other.
inline Block dot(const Block* left, const Block* right, std::size_t count)
{
    Block real_parts{}, imaginary_parts{};
    for (std::size_t index = 0; index < count; ++index) {
        real_parts = real_parts + right[index] * left[index].re;
        imaginary_parts = imaginary_parts + right[index] * left[index].im;
    }
    return {real_parts.re + imaginary_parts.im, real_parts.im - imaginary_parts.re};
}

/// Σ conj(left) · right
Complex inner(const Row& left, const Row& right);

/// Σ shape a · shape b · conj(left) · right along one axis, for each two degrees a and b.
struct Products {
    /// For (0, 0), (1, 0), (1, 1), (2, 0), (2, 1) and (2, 2).
    std::array<Complex, degrees*(degrees + 1) / 2> sums{};

    Complex operator()(int a, int b) const
    {
        constexpr int places[degrees][degrees] = {{0, 1, 3}, {1, 2, 4}, {3, 4, 5}};
        return sums[places[a][b]];
    }
};

/// [left][right], for each right up to left.
using Correlations = std::vector<std::vector<Products>>;

/// The product of two rows with the shapes of degrees a and b, whichever row comes first.
inline Complex entry(const Correlations& correlations, int left, int right, int a, int b)
{
    return left >= right ? correlations[left][right](a, b)
                         : std::conj(correlations[right][left](a, b));
}

/// Some tones of a band, padded to whole blocks. Ramps are zero in the padding.
class Tones
{
public:
    Tones(const Band& band, std::vector<int> subcarriers);
    static Tones all(const Band& band);
    static Tones usable(const Band& band);

    int size() const { return static_cast<int>(d_subcarriers.size()); }
    int blocks() const { return (size() + block_lanes - 1) / block_lanes; }
    int subcarrier(int tone) const { return d_subcarriers[tone]; }

    const Lanes& shape(int degree, int block) const { return d_shapes[block * degrees + degree]; }

    /// exp(-j2π (turns + n · delay)), where n counts tones from the carrier.
    Row ramp(double turns, double delay) const;

    Products correlate(const Row& left, const Row& right) const;
    /// Extends `known` to all of `rows`, which have one or more blocks for each block of tones.
    void correlate(const std::vector<Row>& rows, Correlations& known) const;

private:
    void add_products(const Row& left, const Row& right, int first_block, int end_block,
                      Products& products) const;

    int d_band_size;
    std::vector<int> d_subcarriers;
    AlignedVector<Lanes> d_shapes;
    std::vector<std::uint8_t> d_even; ///< For each block, whether its tones are `d_stride` apart.
    int d_stride;
};

/// A path's response on some tones and every antenna.
class PathResponse
{
public:
    PathResponse(const Model& model, const Tones& tones, const Path& path);

    /// Writes its plane wave on one block of tones, for each antenna.
    void write(int block, Block* antennas) const
    {
        // Two recurrences, since each multiplication has to wait for the one before.
        const Block step = d_step[block], double_step = step * step;
        Block even = d_first[block], odd = even * step;
        int antenna = 0;
        for (; antenna + 1 < d_antennas; antenna += 2) {
            antennas[antenna] = even;
            antennas[antenna + 1] = odd;
            even = even * double_step;
            odd = odd * double_step;
        }
        if (antenna < d_antennas)
            antennas[antenna] = even;
    }

    /// Adds all its terms, with their gains, on one block of tones.
    void add(const Tones& tones, const ArrayShapes& shapes, int block, const Gains& gains,
             Row& antennas) const
    {
        Block by_degree[degrees]{};
#pragma GCC unroll 6
        for (std::size_t kind = 0; kind < kinds.size(); ++kind) {
            Block& part = by_degree[kinds[kind].antenna_degree];
            part = part + broadcast(gains[kind]) * tones.shape(kinds[kind].tone_degree, block);
        }
        Block value = d_first[block];
        const Block step = d_step[block];
        for (std::size_t antenna = 0; antenna < shapes.size(); ++antenna, value = value * step) {
            const Block gain = by_degree[0] + by_degree[1] * broadcast(shapes[antenna][1]) +
                               by_degree[2] * broadcast(shapes[antenna][2]);
            antennas[antenna] = value.multiply_add(gain, antennas[antenna]);
        }
    }

    /// For each of its terms, Σ conj(term) · values over [block, antenna].
    Gains match(const Tones& tones, const ArrayShapes& shapes, const Row& values) const;

private:
    int d_antennas;
    Row d_first, d_step;
};

/// exp(-j2π i · direction), where i counts antennas from the middle one.
std::vector<Complex> steering(int antennas, double direction);

/// The products of two vectors across the array, as means over the antennas.
Products correlate(const ArrayShapes& shapes, const std::vector<Complex>& left,
                   const std::vector<Complex>& right);

} // namespace gr::fddcsi::downlink
