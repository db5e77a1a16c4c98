// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/control_channel.h"

namespace gr::fddcsi::waveform
{

/// How far the channel has turned and been delayed since the preamble. Times are in samples.
struct Drift {
    double time = 0, phase = 0, delay = 0;

    /// On the straight line from here to `later`.
    Drift towards(const Drift& later, double when) const;
};

/// The noise that the tracking of this channel has to expect on a tone.
double tracking_noise(const ControlChannel& channel);

/// Follows the drift that two radios' clocks cause through one burst.
class DriftTracker
{
public:
    explicit DriftTracker(const BurstFormat& format) : d_format(format) {}

    /// From the preamble, which was read at `frequency`. False if it is too poor to start from.
    bool begin(const ControlChannel& channel, double frequency);

    /// Radians a sample.
    double frequency() const { return d_phase.rate(); }
    /// Samples of delay a sample.
    double sampling_offset() const;
    Drift at(double time) const { return {time, d_phase.at(time), d_delay.at(time)}; }

    /// What a drift does to the tones of a window that has been moved by `slip` samples.
    Ramp tone_phases(const Drift& drift, int slip) const;

    /// Takes in the phases that a known symbol still had once the drift was taken out.
    void follow(double time, const PhaseLine& line);

private:
    const BurstFormat& d_format;
    LinearTrack d_phase, d_delay;
    double d_pivot = 0; ///< The tone, from the band's first, whose phase `d_phase` follows.
    double d_noise = 0;
};

} // namespace gr::fddcsi::waveform
