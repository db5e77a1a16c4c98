// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/delay_grid.h"
#include "downlink/pilot_system.h"
#include "downlink/posterior.h"

namespace gr::fddcsi::downlink
{

/// What a fit leaves of the pilots, by delay and direction.
class ResidualMap
{
public:
    struct Peak {
        Path path;
        double power; ///< In the channel.
    };

    ResidualMap(const Model& model, const PilotSystem& system, const std::complex<float>* weights);

    void update(const Posterior& posterior);

    /// The paths that stand out of the noise, strongest first, on the grid of found paths.
    std::vector<Peak> peaks() const;

    /// The power of the channel that the residual shows beyond doubt, mostly near the fitted paths.
    double unmodelled_power() const;

    /// The power that a path needs to be found, in a direction that has no beam.
    double faintest_power() const;

private:
    /// Over the noise; bins wrap around.
    double strength(int delay, int direction) const;
    bool is_peak(int delay, int direction) const;
    bool may_be_leakage(int delay, int direction) const;
    Peak peak_at(int delay, int direction) const;
    double threshold() const;

    const Model& d_model;
    const PilotSystem& d_system;
    DelayGrid d_delays;
    int d_directions;
    Eigen::ArrayXf d_energy;    ///< That the pilots deliver to a unit path in each direction.
    Eigen::ArrayXXf d_strength; ///< [direction, delay]
    double d_noise = 1, d_freedom = 0;
};

} // namespace gr::fddcsi::downlink
