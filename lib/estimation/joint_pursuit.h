// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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
    /// Refines the fit's atoms by up to `steps` steps. True if they have settled.
    bool refine(int steps);

private:
    /// The least power of a path that is unlikely to be noise.
    double detection_power() const;
    void measure_noise();
    bool admit_peaks();
    bool stands_clear(const Peak& peak, std::size_t first_new) const;
    std::optional<Atom> confirm(const Peak& peak, double least_power) const;
    bool resolve_aliases();
    void prune();

    PeakSearch d_search;
    JointRefiner d_refiner;
    const double d_threshold;
    double d_noise_share = 1; ///< Of the residual; the rest is paths too weak or too many to fit.
    double d_cautious_noise_share = 1;
    std::vector<Atom> d_saved;
};

} // namespace gr::fddcsi
