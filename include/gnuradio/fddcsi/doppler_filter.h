// SPDX-License-Identifier: GPL-3.0-or-later
// Prediction of a channel's coordinates from their past: see docs/theory/prediction.md.
#pragma once

#include <complex>
#include <cstdint>
#include <memory>
#include <vector>

namespace gr::fddcsi::loop
{

/// The coordinates of one burst. Their powers should add up to about one.
struct Observation {
    std::int64_t tick = 0;                   ///< `DopplerFilter::ticks` to a period.
    std::vector<std::complex<float>> values; ///< Up to a common phase and timing.
    std::vector<std::complex<float>> slopes; ///< Their derivatives by the timing.
    std::vector<float> noise;                ///< Their variances, or `unobserved`.
};

/// `slope` is the matrix that takes the values to their derivatives by the timing.
Observation observed(std::int64_t tick, const std::complex<double>* values,
                     const std::complex<double>* slope, std::vector<float> noise);

/// How a new observation compared with what was expected of it, as sums over the coordinates.
struct Innovation {
    double error = 0;    ///< Against the prediction, noise included.
    double variance = 0; ///< That the prediction expected of itself.
    double held = 0;     ///< Against the observation before, noise included.
    double noise = 0;
};

struct Prediction {
    std::vector<std::complex<double>> means;
    std::vector<double> variances;
    double power = 0; ///< The sum that the variances would have without any observation.
};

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
    DopplerFilter(DopplerFilter&&) noexcept;
    ~DopplerFilter();

    /// Learns from an observation, which must be newer than the others.
    Innovation add(Observation observation);

    /// Bin g stands for g/bins cycles a period, give or take the whole cycles that bring it nearest
    /// to the bin `centre`.
    const Prediction& predict(std::int64_t tick, int centre);

    int coordinates() const { return d_coordinates; }
    const std::vector<Observation>& history() const { return d_history; }
    const std::vector<float>& spectra() const { return d_spectra; }

private:
    class Regression;

    Innovation align(Observation& observation);
    void refresh_spectra();
    void solve();

    int d_coordinates;
    std::vector<Observation> d_history;
    std::vector<float> d_spectra;
    std::unique_ptr<Regression> d_regression;
    Prediction d_prediction;
    std::int64_t d_predicted_tick = 0;
    int d_predicted_centre = 0;
};

} // namespace gr::fddcsi::loop
