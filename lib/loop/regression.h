// SPDX-License-Identifier: GPL-3.0-or-later
// The linear algebra of the Doppler filter, for several coordinates at once: one in each SIMD lane.
#pragma once

#include <gnuradio/fddcsi/doppler_filter.h>

#include "model/aligned_vector.h"

#include <Eigen/Core>

#include <array>

namespace gr::fddcsi::loop
{

/// With R a coordinate's covariance over the history and x its values, it holds R⁻¹ and R⁻¹x.
class DopplerFilter::Regression
{
public:
    using History = std::vector<Observation>;
    static constexpr int triangle = window * (window + 1) / 2;
    using Phasors = std::array<std::complex<float>, bins>;

    /// Inverts R for each coordinate that has a spectrum. `weigh` must follow.
    void factor(const History& history, const std::vector<float>& spectra);
    /// Computes R⁻¹x, as is needed again when the values have been turned.
    void weigh(const History& history);

    /// One step of each spectrum towards the greatest likelihood.
    void learn(std::vector<float>& spectra) const;

    /// The lower triangle and the gradient of Σ xᴴR⁻¹x / 2, by each observation's phase (unknown
    /// 2t) and timing (2t + 1).
    void gauge_equations(const History& history, Eigen::MatrixXf& matrix,
                         Eigen::VectorXf& gradient) const;

    /// Writes the coordinates that have a spectrum.
    void predict(const History& history, std::int64_t tick, int centre, Prediction& result) const;

private:
    template <typename V>
    struct Group;
    template <typename V, typename Work>
    void for_each_group(const Work& work) const;

    void find_lags(const History& history);

    int d_size = 0;
    std::vector<int> d_active;
    mutable AlignedVector<float> d_groups;
    std::array<std::int64_t, window> d_ages{}; ///< From which the next three follow.
    std::vector<Phasors> d_lag_phasors; ///< For each distinct lag; regular soundings have few.
    std::array<int, triangle> d_lag_of_pair;
    std::array<float, triangle> d_likeness; ///< What a drifting Doppler leaves of a covariance.
};

} // namespace gr::fddcsi::loop
