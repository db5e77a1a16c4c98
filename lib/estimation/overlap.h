// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "model/simd.h"

namespace gr::fddcsi
{

/// Σ p^i · exp(j2π p x) over any set of whole positions p, for i = 0, 1, 2 and any x.
///
/// It keeps Taylor coefficients on a fine grid, so a sum costs the same for any tone mask.
class PhasorSums
{
public:
    explicit PhasorSums(const std::vector<int>& positions);
    std::array<std::complex<float>, 3> operator()(double x) const;

private:
    static constexpr int terms = 6;
    using Row = std::array<std::complex<float>, terms + 2>;

    float d_reach = 1;
    int d_grid = 0;
    AlignedVector<Row> d_rows;
};

// Inline, so that it is built for the instruction set of the kernel that calls it.
inline std::array<std::complex<float>, 3> PhasorSums::operator()(double x) const
{
    x = wrapped(x);
    const double place = std::abs(x) * d_grid;
    const int nearest = static_cast<int>(place + 0.5);
    const Row& row = d_rows[nearest];
    const float angle = static_cast<float>((place - nearest) * (two_pi / d_grid)) * d_reach;
    std::array<std::complex<float>, 3> slopes{row[terms - 1], row[terms], row[terms + 1]};
    for (int term = terms - 1; term > 0; --term)
        for (int order = 0; order < 3; ++order)
            slopes[order] = row[term - 1 + order] + slopes[order] * (angle * (1.0f / term));
    const float sign = x < 0 ? -1 : 1; // the sums at -x are the conjugates
    return {
        {{slopes[0].real(), sign * slopes[0].imag()},
         std::complex<float>(slopes[1].imag(), -sign * slopes[1].real()) * d_reach,
         std::complex<float>(slopes[2].real(), sign * slopes[2].imag()) * -(d_reach * d_reach)}};
}

/// Inner products between two paths of unit gain and their derivatives, on one polarisation.
///
/// Entry (i, j) is the mean of conj(a) · b · (slope i of a) · (slope j of b). Slope 0 is 1. Slopes
/// 1 to 3 are those of the phase along the three parts of a `Step`, and so have unit RMS.
struct Overlap {
    using Row = simd::Complex<simd::Float4>;

    std::complex<float> operator()(int i, int j) const { return {rows[i].re[j], rows[i].im[j]}; }
    std::complex<float> plain() const { return (*this)(0, 0); }

    /// Adds a subarray, over which each slope is a part that varies with the antenna plus a
    /// multiple of the tone's number.
    ///
    /// `tones` is from `PhasorSums`. `antennas` holds the sums over the subarray for the first
    /// parts, of which the delay has none. `of_a` and `of_b` are the multiples.
    void add(const std::array<std::complex<float>, 3>& tones, const std::array<Row, 4>& antennas,
             simd::Float4 of_a, simd::Float4 of_b)
    {
        const auto times_tone = [&](int i, int order) {
            const auto sum =
                tones[order] * std::complex<float>(antennas[i].re[0], antennas[i].im[0]);
            return Row{sum.real() * of_b, sum.imag() * of_b};
        };
        const Row by_tone = antennas[0] * tones[1] + times_tone(0, 2);
        for (int i = 0; i < 4; ++i) {
            rows[i] = rows[i] + by_tone * (simd::Float4{} + of_a[i]);
            if (i != 1)
                rows[i] = rows[i] + antennas[i] * tones[0] + times_tone(i, 1);
        }
    }

    std::array<Row, 4> rows{};
};

} // namespace gr::fddcsi
