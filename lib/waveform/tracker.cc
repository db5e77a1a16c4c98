// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/tracker.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi::waveform
{

LinearTrack::LinearTrack(double variance, double rate, double rate_variance, double wander)
    : d_rate(rate), d_variance(variance), d_rate_variance(rate_variance), d_wander(wander)
{
}

void LinearTrack::update(double time, double innovation, double variance)
{
    const double elapsed = time - d_time;
    d_value = at(time);
    d_time = time;
    d_variance += elapsed * (2 * d_covariance + elapsed * d_rate_variance + d_wander);
    d_covariance += elapsed * d_rate_variance;
    if (!std::isfinite(innovation) || !std::isfinite(variance))
        return;

    const double value_gain = d_variance / (d_variance + variance);
    const double rate_gain = d_covariance / (d_variance + variance);
    d_value += value_gain * innovation;
    d_rate += rate_gain * innovation;
    d_rate_variance -= rate_gain * d_covariance;
    d_covariance *= 1 - value_gain;
    d_variance *= 1 - value_gain;
}

PhaseLine fit_phase_line(const Sample* values, const float* weights, const float* tones, int count)
{
    // Moments of the values about the centre give their sum at any small slope as a power series.
    const auto sums = weighted_sums(values, weights, tones, count);
    if (!(sums.weight > 0))
        return {};
    PhaseLine line;
    line.weight = sums.weight;
    line.centre = sums.first / line.weight;
    line.spread = std::max(0.0, sums.second / line.weight - line.centre * line.centre);

    const float unit = 1 / std::sqrt(std::max(line.spread, 1.0)); // keeps high powers in range
    const auto about_centre = moments(values, tones, line.centre, unit, count);
    const auto series = [&](int order) {
        std::complex<double> sum = 0, factor = order ? 1 / unit : 1;
        for (std::size_t term = 0; term + 1 < about_centre.size(); ++term) {
            sum += factor * about_centre[order + term];
            factor *= std::complex<double>(0, -line.slope / unit / (term + 1));
        }
        return sum;
    };
    if (line.spread > 0.1 && std::norm(about_centre[0]) > 0) {
        const double steepest = 1 / std::sqrt(line.spread);
        for (int round = 0; round < 3; ++round)
            line.slope = std::clamp(line.slope + (series(1) / series(0)).imag() / line.spread,
                                    -steepest, steepest);
    }
    const auto sum = series(0);
    line.phase = std::arg(sum);
    line.magnitude = std::abs(sum);
    line.misfit = (sums.energy - std::norm(sum) / line.weight) / sums.count;
    return line;
}

} // namespace gr::fddcsi::waveform
