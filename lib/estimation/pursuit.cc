// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/pursuit.h"

#include "estimation/joint_pursuit.h"
#include "estimation/published_pursuit.h"

#include <cmath>

namespace gr::fddcsi
{

Pursuit::Pursuit(PathFit& fit, const EstimatorOptions& options)
    : d_fit(fit), d_options(options),
      d_weakest_share(std::pow(10.0, -options.dynamic_range_db / 10))
{
}

std::unique_ptr<Pursuit> Pursuit::make(PathFit& fit, const EstimatorOptions& options)
{
    if (options.method == EstimatorOptions::Method::published)
        return std::make_unique<PublishedPursuit>(fit, options);
    return std::make_unique<JointPursuit>(fit, options);
}

double Pursuit::noise_variance() const
{
    if (d_options.noise_variance)
        return *d_options.noise_variance * d_fit.scale() * d_fit.scale();
    return d_fit.residual_power() * d_fit.aperture.entries / d_fit.freedom();
}

double Pursuit::weakest_power() const
{
    return d_fit.sounding_power() * d_weakest_share;
}

bool Pursuit::reached_noise_power() const
{
    return d_options.stopping_rule == EstimatorOptions::StoppingRule::residual_power &&
           d_fit.residual_power() < noise_variance();
}

} // namespace gr::fddcsi
