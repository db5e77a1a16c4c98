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

    /// Adds what the fit's atoms lack, and drops those that have faded.
    void complete();
    /// Brings the atoms of an earlier sounding up to date, and drops those that have faded.
    void follow();
    /// Whether any two atoms overlapped when they were last refined.
    bool crowded() const { return d_refiner.crowded(); }

private:
    /// Up to `steps` joint steps. True if the atoms have settled.
    bool refine(int steps);
    /// A gain in fit too small to work for: `share` of the error that noise gives each path.
    double tolerance(double share) const;
    /// The least power of a path that is unlikely to be noise.
    double detection_power() const;
    void measure_noise();
    bool admit_peaks();
    bool stands_clear(const Peak& peak, std::size_t first_new) const;
    std::optional<Atom> confirm(const Peak& peak, double least_power) const;
    bool look_ahead();
    void prune();

    PeakSearch d_search;
    JointRefiner d_refiner;
    AliasResolver d_aliases;
    const double d_threshold;
    double d_noise_share = 1; ///< Of the residual; the rest is paths too weak or too many to fit.
    double d_cautious_noise_share = 1;
    std::vector<Atom> d_saved;
};

} // namespace gr::fddcsi
