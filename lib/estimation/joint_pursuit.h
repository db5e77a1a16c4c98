// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/alias_resolver.h"
#include "estimation/joint_refiner.h"
#include "estimation/peak_search.h"
#include "estimation/pursuit.h"

namespace gr::fddcsi
{

/// The default schedule. Each round admits every peak of the residual that stands clear of the
/// others, then refines all paths together. At the end it drops paths that are not needed.
class JointPursuit : public Pursuit
{
public:
    JointPursuit(PathFit& fit, const EstimatorOptions& options);

    void search() override;
    double noise_variance() const override;

    /// Adds what the fit's paths lack, and drops those that have faded.
    void complete();
    /// Brings the paths of an earlier sounding up to date, and drops those that have faded.
    void follow();
    /// Whether any two paths overlapped when they were last refined.
    bool crowded() const { return d_refiner.crowded(); }

private:
    /// Up to `steps` joint steps. True if the paths have settled.
    bool refine(int steps);
    /// A gain in fit too small to work for: `share` of the error that noise gives each path.
    double tolerance(double share) const;
    /// The least power of a path that is unlikely to be noise.
    double detection_power() const;
    void measure_noise();
    bool admit_peaks();
    FittedPath place_of(const Peak& peak) const;
    bool stands_clear(const FittedPath& place, double power, std::size_t first_new) const;
    std::optional<FittedPath> confirm(FittedPath path, double least_power) const;
    bool look_ahead();
    void prune();

    const std::unique_ptr<PeakSearch> d_search;
    JointRefiner d_refiner;
    AliasResolver d_aliases;
    const double d_threshold;
    double d_noise_share = 1; ///< Of the residual; the rest is paths too weak or too many to fit.
    double d_cautious_noise_share = 1;
    std::vector<FittedPath> d_saved;
};

} // namespace gr::fddcsi
