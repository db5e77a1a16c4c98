// SPDX-License-Identifier: GPL-3.0-or-later
// Prediction of a channel's coordinates from their past: see docs/theory/prediction.md.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::fddcsi::loop
{

/// The coordinates of one burst. Powers should be of the order of one in all.
struct Observation {
    std::int64_t tick = 0;                   ///< `DopplerFilter::ticks` to a period.
    std::vector<std::complex<float>> values; ///< Up to a common phase and timing.
    std::vector<std::complex<float>> slopes; ///< Their derivatives by the timing.
    std::vector<float> noise;                ///< Their variances; `unobserved` if there is none.
};

/// How a new observation compared with what was expected of it, as sums over the coordinates.
struct Innovation {
    double error = 0;    ///< Against the prediction, noise included.
    double variance = 0; ///< That the prediction expected of itself.
    double held = 0;     ///< Against the observation before, noise included.
    double noise = 0;
};

extern double tuning[32];

/// Gaussian-process regression of each coordinate over time, with a learnt Doppler spectrum.
class DopplerFilter
{
public:
    static constexpr int window = 24; ///< Observations that are kept.
    static constexpr int bins = 96;   ///< Of a spectrum, over one cycle a period.
    static constexpr int ticks = 512;
    static constexpr float unobserved = 1e3f;

    /// `spectra` is [coordinate, bin], with zeros for a coordinate that has none yet.
    DopplerFilter(int coordinates, std::vector<Observation> history, std::vector<float> spectra);

    /// Learns from an observation, which must be newer than the others. `hint` is null, or
    /// spectra that another band suggests.
    Innovation add(Observation observation, const float* hint);

    /// Writes each coordinate's mean, and returns the sum of their variances. Bin g stands for
    /// (g + n·bins)/bins cycles a period, with the whole n that brings it nearest to `centre` bins.
    double predict(double tick, int centre, std::complex<double>* means) const;

    int coordinates() const { return d_coordinates; }
    const std::vector<Observation>& history() const { return d_history; }
    const std::vector<float>& spectra() const { return d_spectra; }

private:
    struct Lags;
    struct Gauge;

    void predict_each(double tick, int centre, std::complex<double>* means,
                      double* variances) const;
    Innovation align(Observation& observation) const;
    void refresh_spectra(const float* hint);
    void regress(const Lags& lags, bool learn);

    int d_coordinates;
    std::vector<Observation> d_history;
    std::vector<float> d_spectra;
    std::vector<int> d_active;    ///< The coordinates that have any power.
    std::vector<float> d_weights; ///< For each group of them: R⁻¹x, then R⁻¹.
};

} // namespace gr::fddcsi::loop
