// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/cholesky.h"
#include "estimation/path_fit.h"

namespace gr::fddcsi
{

/// Damped Gauss-Newton steps on the gains, delays and angles of all atoms at once.
///
/// Gradients are exact correlations with the residual; the curvature comes from `Overlaps`.
/// Each gain has a prior as wide as the channel is strong around its atom. That leaves a lone
/// atom be, and makes neighbours pay for large gains that cancel.
class JointRefiner
{
public:
    explicit JointRefiner(PathFit& fit);

    /// Takes up to `steps` steps. True once less than `tolerance` of power is left to gain.
    ///
    /// If `tracking`, the atoms come from other noise than this sounding's. The first step then
    /// moves them only as far as the motion stands out from the noise.
    bool refine(int steps, double tolerance, bool tracking = false);

    /// For each atom, the power that the residual would gain if the others had to stand in for
    /// it, to first order.
    const std::vector<double>& removal_costs();

    /// Whether any two atoms overlapped at the last step.
    bool crowded() const;

private:
    struct AtomState {
        std::complex<double> direction; ///< The gain's phase.
        double magnitude;
        double largest_overlap; ///< Squared, with any other atom.
        double ridge, damping;
    };

    void build_curvature();
    void set_ridges();
    void build_gradient();
    bool factor(double damping);
    /// Fills `d_step` and returns the power that it should gain, or 0 if there is no such step.
    double solve(double damping, bool tracking);
    double shrink_motion();
    double step_length(int atom) const;
    /// The largest squared change that the step makes to an atom, relative to that atom.
    double nonlinearity() const;
    void take_step();
    double cost() const;

    PathFit& d_fit;
    const int d_unknowns; ///< Of an atom: gain along and across its phase, delay, and any angle.
    Cholesky d_system;
    std::vector<AtomState> d_states;
    std::vector<Correlation> d_model; ///< Of each atom with the sum of all.
    std::vector<Atom> d_start;
    std::vector<float> d_gradient, d_step, d_diagonal, d_columns;
    std::vector<double> d_removal_costs;
};

} // namespace gr::fddcsi
