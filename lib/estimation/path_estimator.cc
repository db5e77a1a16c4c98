// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/path_estimator.h>

#include "estimation/pursuit.h"

#include <cmath>
#include <mutex>
#include <stdexcept>

namespace gr::fddcsi
{

void EstimatorOptions::validate() const
{
    const auto require = [](bool holds, const char* message) {
        if (!holds)
            throw std::invalid_argument(message);
    };
    require(!noise_variance || (std::isfinite(*noise_variance) && *noise_variance >= 0),
            "noise_variance must be finite and not negative");
    require(noise_variance || stopping_rule != StoppingRule::residual_power,
            "stopping_rule 'residual_power' needs a known noise_variance");
    require(false_alarm_rate > 0 && false_alarm_rate < 1,
            "false_alarm_rate must be between 0 and 1");
    require(dynamic_range_db > 0 && dynamic_range_db <= 100,
            "dynamic_range_db must be over 0 and at most 100");
    require(max_paths >= 1, "max_paths must be positive");
    require(delay_oversampling.value_or(1) >= 1 && angle_oversampling.value_or(1) >= 1,
            "oversampling must be positive");
    require(single_rounds >= 0 && cyclic_rounds >= 0,
            "single_rounds and cyclic_rounds must not be negative");
}

struct PathEstimator::State {
    State(const Band& band, const EstimatorOptions& options)
        : fit(band, options), pursuit(Pursuit::make(fit, options))
    {
    }

    template <typename Real>
    void estimate(const std::complex<Real>* channel, PathEstimate& result)
    {
        const std::lock_guard guard(lock);
        fit.load(channel);
        pursuit->search();
        fit.report(pursuit->noise_variance(), result);
    }

    std::mutex lock;
    PathFit fit;
    std::unique_ptr<Pursuit> pursuit;
};

PathEstimator::PathEstimator(const Band& band, const EstimatorOptions& options)
    : d_state(std::make_unique<State>(band, options))
{
}

PathEstimator::~PathEstimator() = default;

void PathEstimator::estimate(const std::complex<float>* channel, PathEstimate& result)
{
    d_state->estimate(channel, result);
}

void PathEstimator::estimate(const std::complex<double>* channel, PathEstimate& result)
{
    d_state->estimate(channel, result);
}

} // namespace gr::fddcsi
