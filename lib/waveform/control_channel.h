// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/format.h"
#include "waveform/spectrum.h"
#include "waveform/tracker.h"

namespace gr::fddcsi::waveform
{

/// Single precision resolves no more than this.
inline constexpr double max_snr = 1e14;

/// The channel that the preamble came through, and how it turned between the two periods.
struct ControlChannel {
    Samples matched; ///< [chosen antenna, tone]; Σ received · conj(matched) combines them.
    std::vector<float> gains;     ///< What that sum makes of a unit cell on each tone.
    double signal = 0, noise = 0; ///< Power on one tone of one antenna.
    double powers[2] = {};        ///< The same, noise included, in each period.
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

    /// Moves a single antenna's channel this `share` of the way to a newer one.
    void refresh(const Sample* newer, float share);

private:
    Sample* period_tones(int period, int antenna);
    void average_periods();
    void suppress_noise();
    void pick_subcarriers();

    const BurstFormat& d_format;
    int d_antennas; ///< Those chosen for this burst, once there is one.
    int d_tones;
    Spectrum d_spectrum;
    ToneLimiter d_limiter;
    Fft d_inverse, d_forward;
    Samples d_periods; ///< [period, antenna, tone]
    Samples d_taps;    ///< [antenna, delay]
    Samples d_scratch;
    std::vector<float> d_power, d_weights, d_profile, d_indices;
    std::vector<float> d_subcarrier_weights;
    int d_usable = 0;
    ControlChannel d_channel;
};

} // namespace gr::fddcsi::waveform
