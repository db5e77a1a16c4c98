// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/overlap.h"

#include "model/fft.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

constexpr int most_subarrays = 16;

std::vector<int> tone_positions(const Aperture& aperture)
{
    std::vector<int> positions;
    for (int tone = 0; tone < aperture.tones(); ++tone)
        if (aperture.usable[tone])
            positions.push_back(tone - aperture.origin_tone);
    return positions;
}

float reciprocal_or_zero(double value)
{
    return value > 0 ? static_cast<float>(1 / value) : 0;
}

} // namespace

PhasorSums::PhasorSums(const std::vector<int>& positions)
{
    const int reach = std::max({1, -positions.front(), positions.back()});
    d_reach = static_cast<float>(reach);
    // The series then runs over at most π/8, where six terms reach single precision.
    d_grid = Fft::fast_size(8 * reach);
    d_rows.resize(d_grid / 2 + 1);
    Fft fft(d_grid, Fft::Direction::inverse);
    for (int order = 0; order < terms + 2; ++order) {
        for (int position : positions) {
            auto& value = fft.input()[position < 0 ? position + d_grid : position];
            value = order == 0 ? 1 : value * std::complex<float>(0, position / d_reach);
        }
        fft.execute();
        for (std::size_t row = 0; row < d_rows.size(); ++row)
            d_rows[row][order] = fft.output()[row];
    }
}

std::array<std::complex<float>, 3> PhasorSums::operator()(double x) const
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

Overlaps::Overlaps(const Aperture& aperture)
    : d_tones(tone_positions(aperture)), d_per_entry(reciprocal_or_zero(aperture.entries)),
      d_per_t(reciprocal_or_zero(aperture.tone_spread)),
      d_per_u(reciprocal_or_zero(aperture.antenna_spread))
{
    // Between opposite ends of the angle axis, a subarray spans at most one delay cell.
    const int antennas = aperture.antennas;
    const double cells = 2 * aperture.max_nu * antennas * aperture.squint * aperture.tones();
    const int count = static_cast<int>(
        std::clamp<double>(std::ceil(cells), 1, std::min(antennas, most_subarrays)));
    for (int index = 0; index < count; ++index) {
        std::vector<int> doubled;
        for (int antenna = index * antennas / count; antenna < (index + 1) * antennas / count;
             ++antenna)
            doubled.push_back(2 * antenna - (antennas - 1));
        const double centre = (doubled.front() + doubled.back()) / 4.0;
        d_subarrays.push_back({PhasorSums(doubled), centre * aperture.squint});
    }
}

Overlap Overlaps::operator()(const Atom& a, const Atom& b) const
{
    const double mu = a.mu - b.mu, nu = a.nu - b.nu;
    Overlap sum{};
    for (const auto& subarray : d_subarrays) {
        const auto t = d_tones(mu + nu * subarray.squint);
        auto u = subarray.sums(nu / 2);
        u[1] *= 0.5f;
        u[2] *= 0.25f;
        const auto squint = static_cast<float>(subarray.squint);
        const auto t1_u0 = t[1] * u[0], t2_u0 = t[2] * u[0], t1_u1 = t[1] * u[1];
        sum.plain += t[0] * u[0];
        sum.t += t1_u0;
        sum.u += t[0] * u[1] + squint * t1_u0;
        sum.tt += t2_u0;
        sum.tu += t1_u1 + squint * t2_u0;
        sum.uu += t[0] * u[2] + squint * (2.0f * t1_u1 + squint * t2_u0);
    }
    const float per_t = d_per_entry * d_per_t, per_u = d_per_entry * d_per_u;
    return {sum.plain * d_per_entry,
            sum.t * per_t,
            sum.u * per_u,
            sum.tt * (per_t * d_per_t),
            sum.tu * (per_t * d_per_u),
            sum.uu * (per_u * d_per_u)};
}

} // namespace gr::fddcsi
