// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/normal_equations.h"
#include "estimation/path_fit.h"

namespace gr::fddcsi
{

/// Damped Gauss-Newton steps on the gains, delays and directions of all paths at once.
///
/// Gradients are exact correlations with the residual; the curvature comes from
/// `Steering::overlap`. Each gain has a prior as wide as the channel is strong around its path.
/// That leaves a lone path be, and makes neighbours pay for large gains that cancel.
class JointRefiner
{
public:
    explicit JointRefiner(PathFit& fit);

    /// Takes up to `steps` steps. True once less than `tolerance` of power is left to gain.
    ///
    /// If `tracking`, the paths come from other noise than this sounding's. The first step then
    /// moves them only as far as the motion stands out from the noise.
    bool refine(int steps, double tolerance, bool tracking = false);

    /// For each path, the power that the residual would gain if the others had to stand in for
    /// it, to first order.
    const std::vector<double>& removal_costs();

    /// Whether any two paths overlapped at the last step.
    bool crowded() const;

private:
    struct PathState {
        PerPolarisation phase;       ///< Of each gain.
        std::array<double, 2> share; ///< Each gain's magnitude over the path's.
        double magnitude;
        /// The path's overlaps with the sum of all, on each polarisation, as in an `Overlap`'s row.
        std::array<Overlap::Row, 2> model;
        double largest_overlap; ///< Squared, with any other path.
        double ridge, damping;
    };

    void build_curvature();
    template <int Polarisations, int Angles>
    void fill_block(int a, int b);
    void set_ridges();
    void build_gradient();
    bool factor(double damping);
    /// Fills `d_step` and returns the power that it should gain, or 0 if there is no such step.
    double solve(double damping, bool tracking);
    double shrink_motion();
    /// The share of a path's power that the others cannot stand in for.
    double own_share(int path);
    double step_length(int path) const;
    /// The largest squared change that the step makes to a path, relative to that path.
    double nonlinearity() const;
    void take_step();
    double cost() const;

    PathFit& d_fit;
    const int d_polarisations;
    const int d_delay;    ///< The first unknown of a path that is not a gain. Its angles follow.
    const int d_unknowns; ///< Of a path.
    NormalEquations d_system;
    std::vector<PathState> d_states;
    std::vector<FittedPath> d_start;
    std::vector<float> d_gradient, d_step, d_diagonal, d_columns;
    std::vector<double> d_removal_costs;
};

} // namespace gr::fddcsi
