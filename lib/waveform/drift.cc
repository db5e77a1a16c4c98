// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/drift.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// What the trackers expect of two radios.
constexpr double sampling_offset_deviation = 20e-6;
constexpr double max_sampling_offset = 200e-6;
constexpr double phase_wander = 5e-3; // radians over one symbol
constexpr double delay_wander = 1e-3; // samples over one symbol
// However clean the preamble looks, tones interfere with each other at about this level.
constexpr double max_tracking_snr = 1e5;

} // namespace

Drift Drift::towards(const Drift& later, double when) const
{
    const double share = (when - time) / (later.time - time);
    return {when, phase + share * (later.phase - phase), delay + share * (later.delay - delay)};
}

double tracking_noise(const ControlChannel& channel)
{
    return std::max(channel.noise, channel.signal / max_tracking_snr);
}

bool DriftTracker::begin(const ControlChannel& channel, double frequency)
{
    d_noise = tracking_noise(channel);
    const auto& turn = channel.turn;
    const double period = d_format.period, symbol = d_format.symbol_length();
    const double samples_per_slope = period / two_pi;
    const double phase_variance = d_noise * turn.weight / 2 / square(turn.magnitude);
    const double delay_variance = phase_variance / turn.spread * square(samples_per_slope);
    if (!std::isfinite(delay_variance))
        return false;
    d_pivot = (turn.centre - d_format.centre_offset()) / d_format.preamble_factor;
    d_phase = {phase_variance, frequency, square(1 / period), square(phase_wander) / symbol};
    d_delay = {delay_variance, 0, square(sampling_offset_deviation), square(delay_wander) / symbol};
    d_phase.update(period, std::remainder(turn.phase - d_phase.at(period), two_pi), phase_variance);
    d_delay.update(period, -turn.slope * samples_per_slope, delay_variance);
    return true;
}

double DriftTracker::sampling_offset() const
{
    return std::clamp(d_delay.rate(), -max_sampling_offset, max_sampling_offset);
}

Ramp DriftTracker::tone_phases(const Drift& drift, int slip) const
{
    const double per_sample = two_pi / d_format.frame.fft_size;
    return {drift.phase + per_sample * (d_pivot * drift.delay + d_format.lowest_tone() * slip),
            per_sample * (slip - drift.delay)};
}

void DriftTracker::follow(double time, const PhaseLine& line)
{
    // A symbol that was jammed or never sent shows it, and so counts for little.
    const double variance =
        std::max(d_noise, line.misfit) * line.weight / 2 / square(line.magnitude);
    const double samples_per_slope = d_format.frame.fft_size / two_pi;
    d_phase.update(time, line.phase_at(d_pivot),
                   variance * (1 + square(d_pivot - line.centre) / line.spread));
    d_delay.update(time, -line.slope * samples_per_slope,
                   variance / line.spread * square(samples_per_slope));
}

} // namespace gr::fddcsi::waveform
