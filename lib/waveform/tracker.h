// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/kernels.h"

namespace gr::fddcsi::waveform
{

/// A Kalman filter for a quantity that grows at a nearly steady rate. Time is in samples.
class LinearTrack
{
public:
    LinearTrack() = default;
    /// Starts from zero at time zero. `wander` is the variance that the value gains each sample.
    LinearTrack(double variance, double rate, double rate_variance, double wander);

    double rate() const { return d_rate; }
    double at(double time) const { return d_value + d_rate * (time - d_time); }

    /// Takes in a measurement that lies `innovation` above `at(time)`.
    void update(double time, double innovation, double variance);

private:
    double d_time = 0, d_value = 0, d_rate = 0;
    double d_variance = 0, d_covariance = 0, d_rate_variance = 0, d_wander = 0;
};

/// A straight line through the phases of a symbol's tones.
struct PhaseLine {
    double phase = 0;     ///< At the centre.
    double slope = 0;     ///< Radians a tone.
    double magnitude = 0; ///< Of the values' sum, once the line is taken out.
    double weight = 0;    ///< The sum of the weights.
    double centre = 0;    ///< The weights' mean tone.
    double spread = 0;    ///< Their variance about it, in tones².
    double misfit = 0;    ///< The variance about the line of a value of weight 1.

    double phase_at(double tone) const { return phase + slope * (tone - centre); }
};

/// Fits values[i] ≈ weights[i] · exp(j line(tones[i])), for a slope that is already small.
PhaseLine fit_phase_line(const Sample* values, const float* weights, const float* tones, int count);

} // namespace gr::fddcsi::waveform
