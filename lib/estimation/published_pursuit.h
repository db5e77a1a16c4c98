// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/normal_equations.h"
#include "estimation/pursuit.h"
#include "model/fft.h"

namespace gr::fddcsi
{

/// The paper's schedule: detect one path on the oversampled grid, refine it, refine every path in
/// turn, and solve for the gains. Its threshold holds on the grid without oversampling.
/// It is for a uniform line.
class PublishedPursuit : public Pursuit
{
public:
    PublishedPursuit(PathFit& fit, const EstimatorOptions& options);
    void search() override;

private:
    struct GridPeak {
        FittedPath path;
        double plain_grid_power = 0; ///< The highest on the grid without oversampling.
    };

    /// The direction that turns the phase by this much from one antenna to the next, or its
    /// nearest.
    Direction direction_of(double phase_step) const;
    GridPeak search_grid();
    /// One Newton step on a path that is still in the residual, kept if it helps.
    FittedPath newton_step(FittedPath path) const;
    void solve_gains();

    const double d_spacing; ///< In wavelengths, and so the phase step at endfire.
    const int d_delay_oversampling, d_angle_oversampling;
    Fft d_delay_fft, d_angle_fft;
    std::vector<std::complex<float>> d_tones, d_spectrum;
    NormalEquations d_system;
    std::vector<float> d_gains, d_ridge;
};

} // namespace gr::fddcsi
