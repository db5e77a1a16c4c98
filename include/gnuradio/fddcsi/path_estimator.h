// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/channel_model.h>

#include <cstdint>
#include <memory>
#include <optional>

namespace gr::fddcsi
{

/// docs/estimator.md explains each option. Those left empty follow the method.
struct EstimatorOptions {
    enum class Method { enhanced, published };
    enum class StoppingRule { false_alarm, residual_power };

    Method method = Method::enhanced;
    StoppingRule stopping_rule = StoppingRule::false_alarm;
    bool narrowband = false;
    std::optional<double> noise_variance; ///< Estimated from each sounding if empty.
    double false_alarm_rate = 0.01;
    double dynamic_range_db = 50;
    int max_paths = 64;
    std::optional<int> delay_oversampling, angle_oversampling;
    int single_rounds = 1;
    int cyclic_rounds = 3;

    /// Throws std::invalid_argument, naming the field, unless the options are usable.
    void validate() const;
};

struct PathEstimate {
    std::vector<Path> paths;       ///< Strongest first.
    std::vector<std::int64_t> ids; ///< One for each path from a tracker; otherwise empty.
    double noise_variance = 0;     ///< Of one usable entry of the channel.
    double residual_power = 0;     ///< What the fit leaves in one such entry, noise included.
};

/// Trivariate NOMP: finds the delay, angle and gain of each path in an uplink sounding.
///
/// It remembers nothing between calls. Threads may share one, and then take turns.
class PathEstimator
{
public:
    explicit PathEstimator(const Band& band, const EstimatorOptions& options = {});
    ~PathEstimator();

    /// `channel` is [subcarrier, antenna]. Nothing is allocated once `result` has been used.
    /// Throws std::invalid_argument if a usable tone is not finite.
    void estimate(const std::complex<float>* channel, PathEstimate& result);
    void estimate(const std::complex<double>* channel, PathEstimate& result);

private:
    struct State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::fddcsi
