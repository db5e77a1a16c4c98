// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/format.h"
#include "waveform/spectrum.h"
#include "waveform/tracker.h"

namespace gr::fddcsi::waveform
{

/// The channel that the preamble came through, and how it turned between the two periods.
struct ControlChannel {
    Samples matched;          ///< [antenna, tone]; Σ received · conj(matched) combines antennas.
    std::vector<float> gains; ///< What that sum makes of a unit cell on each tone.
    double signal = 0, noise = 0; ///< Power on one tone of one antenna.
    PhaseLine turn;               ///< Over the preamble's tones.
};

/// Estimates the `ControlChannel`.
class Training
{
public:
    explicit Training(const BurstFormat& format);

    /// `start` is that of the first period's window. Null if the samples are unusable.
    const ControlChannel* train(const History& history, std::int64_t start, double frequency,
                                const Conditioning& conditioning);

private:
    Sample* period_tones(int period, int antenna);
    void average_periods();
    void suppress_noise();
    void pick_subcarriers();

    const BurstFormat& d_format;
    int d_antennas, d_tones;
    Spectrum d_spectrum;
    ToneLimiter d_limiter;
    Fft d_inverse, d_forward;
    Samples d_periods; ///< [period, antenna, tone]
    Samples d_taps;    ///< [antenna, delay]
    Samples d_scratch;
    std::vector<float> d_power, d_weights, d_profile, d_indices;
    int d_usable = 0;
    ControlChannel d_channel;
};

} // namespace gr::fddcsi::waveform
