// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/aligned_vector.h"

#include <array>
#include <complex>

namespace gr::fddcsi
{

inline constexpr double two_pi = 6.283185307179586;

/// exp(j2π turns)
inline std::complex<double> phasor(double turns)
{
    return std::polar(1.0, two_pi * (turns - std::rint(turns)));
}

/// The same point of a circle of length 1, nearest to zero.
inline double wrapped(double turns)
{
    return turns - std::rint(turns);
}

/// A path on a uniform line: gain · exp(-j2π (t·delay + u·phase_step + t·u·squint)), where t and
/// u count tones and antennas from the origin. The delay is in turns from one tone to the next.
struct LinePath {
    std::complex<double> gain;
    double delay, phase_step, squint;
    double origin_tone, origin_antenna;
};

/// A path on one antenna of any array: gain · exp(-j2π (phase + t·delay)).
struct AntennaPath {
    std::complex<float> gain;
    double phase, delay;
};

/// Σ conj(path) · channel over the tones of one antenna, and the same sum weighted by t.
struct AntennaSums {
    std::complex<float> plain, by_tone;
};

/// Entry [i][j] is Σ t^i u^j conj(path) · channel: the correlation and its derivatives.
template <int Order>
using Moments = std::array<std::array<std::complex<double>, Order + 1>, Order + 1>;

/// A [tone, antenna] matrix laid out for SIMD. A tile holds 16 tones: for each antenna in turn,
/// their real parts and then their imaginary parts. Unusable tones and padding stay zero.
class TiledChannel
{
public:
    static constexpr int tile_tones = 16;
    static constexpr int cell_floats = 2 * tile_tones;

    /// `usable` has an entry for each tone.
    TiledChannel(const std::vector<bool>& usable, int antennas);

    int tiles() const { return (d_tones + tile_tones - 1) / tile_tones; }
    int antennas() const { return d_antennas; }

    float* cell(int tile, int antenna) { return &d_values[offset(tile, antenna)]; }
    const float* cell(int tile, int antenna) const { return &d_values[offset(tile, antenna)]; }

    /// Takes `scale` times each usable row of a matrix whose rows are `row_stride` values apart.
    template <typename Real>
    void read(const std::complex<Real>* rows, std::size_t row_stride, double scale);
    /// Writes the matrix, row after row.
    void write(std::complex<float>* rows) const;
    /// Writes the tones of one antenna, padded to whole tiles.
    void write_antenna(int antenna, std::complex<float>* tones) const;

    // The other matrices below have this one's shape and mask.

    /// Becomes `base` plus some paths. `base` may be this matrix. Two paths at once cost little
    /// more than one.
    template <std::size_t Count>
    void assign_sum(const TiledChannel& base, const std::array<LinePath, Count>& paths);
    /// The same for any array. Each of `paths` has an entry for each antenna.
    template <std::size_t Count>
    void assign_sum(const TiledChannel& base, const std::array<const AntennaPath*, Count>& paths,
                    int origin_tone);
    /// Becomes `base` less itself times `factor`, a path that is the same on every antenna.
    void subtract_from(const TiledChannel& base, const LinePath& factor);
    /// Writes Σ conj(this) · other over antennas for each tone, padded to whole tiles.
    void project(const TiledChannel& other, std::complex<float>* tones) const;

    /// Σ conj(this) · other, in single precision.
    std::complex<double> inner(const TiledChannel& other) const;

    /// The path's gain is not used.
    template <int Order>
    Moments<Order> correlate(const LinePath& path) const;
    /// The same for any array. `path` and `sums` have an entry for each antenna.
    void correlate(const AntennaPath* path, int origin_tone, AntennaSums* sums) const;
    double energy() const;

private:
    std::size_t offset(int tile, int antenna) const
    {
        // A spare cell keeps the tiles of a large array from falling on the same cache sets.
        const std::size_t cells = d_antennas + (d_antennas % 16 == 0);
        return (tile * cells + antenna) * cell_floats;
    }

    int d_tones, d_antennas;
    AlignedVector<float> d_weights, d_values;
    std::vector<int> d_unusable_tones;
};

} // namespace gr::fddcsi
