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

void LinearTrack::update(double time, double surprise, double variance)
{
    const double elapsed = time - d_time;
    d_value = at(time);
    d_time = time;
    d_variance += elapsed * (2 * d_covariance + elapsed * d_rate_variance + d_wander);
    d_covariance += elapsed * d_rate_variance;
    if (!std::isfinite(surprise) || !std::isfinite(variance))
        return;

    const double value_gain = d_variance / (d_variance + variance);
    const double rate_gain = d_covariance / (d_variance + variance);
    d_value += value_gain * surprise;
    d_rate += rate_gain * surprise;
    d_rate_variance -= rate_gain * d_covariance;
    d_covariance *= 1 - value_gain;
    d_variance *= 1 - value_gain;
}

PhaseLine fit_phase_line(const Sample* values, const float* weights, const float* tones, int count)
{
    // Moments of the values about the centre give their sum at any small slope as a power series.
    PhaseLine line;
    double first = 0, second = 0, energy = 0;
    int weighted = 0;
    for (int i = 0; i < count; ++i) {
        if (!(weights[i] > 0))
            continue;
        const double tone = tones[i];
        ++weighted;
        energy += std::norm(values[i]) / weights[i];
        line.weight += weights[i];
        first += weights[i] * tone;
        second += weights[i] * tone * tone;
    }
    if (!(line.weight > 0))
        return {};
    line.centre = first / line.weight;
    line.spread = std::max(0.0, second / line.weight - line.centre * line.centre);

    constexpr int terms = 6;
    std::complex<double> moments[terms + 1];
    for (int i = 0; i < count; ++i) {
        const double offset = tones[i] - line.centre;
        std::complex<double> term = values[i];
        for (auto& moment : moments) {
            moment += term;
            term *= offset;
        }
    }
    const auto series = [&](int order) {
        std::complex<double> sum = 0, factor = 1;
        for (int term = 0; term < terms; ++term) {
            sum += factor * moments[order + term];
            factor *= std::complex<double>(0, -line.slope / (term + 1));
        }
        return sum;
    };
    if (line.spread > 0.1 && std::norm(moments[0]) > 0) {
        const double steepest = 1 / std::sqrt(line.spread);
        for (int round = 0; round < 3; ++round)
            line.slope = std::clamp(line.slope + (series(1) / series(0)).imag() / line.spread,
                                    -steepest, steepest);
    }
    const auto sum = series(0);
    line.phase = std::arg(sum);
    line.magnitude = std::abs(sum);
    line.misfit = (energy - std::norm(sum) / line.weight) / weighted;
    return line;
}

} // namespace gr::fddcsi::waveform
