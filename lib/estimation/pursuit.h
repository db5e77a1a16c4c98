// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/path_fit.h"

#include <memory>

namespace gr::fddcsi
{

/// A way to find the paths of the sounding that a `PathFit` holds.
class Pursuit
{
public:
    Pursuit(PathFit& fit, const EstimatorOptions& options);
    virtual ~Pursuit() = default;

    /// Replaces the fit's paths by those of a full search.
    virtual void search() = 0;
    /// In the fit's units.
    virtual double noise_variance() const;
    /// The power below which a path is out of the dynamic range.
    double weakest_power() const;

    static std::unique_ptr<Pursuit> make(PathFit& fit, const EstimatorOptions& options);

protected:
    /// Whether the rule on residual power is in force, and met.
    bool reached_noise_power() const;

    PathFit& d_fit;
    const EstimatorOptions d_options;

private:
    const double d_weakest_share;
};

} // namespace gr::fddcsi
