// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/cholesky.h"
#include "estimation/pursuit.h"
#include "model/fft.h"

namespace gr::fddcsi
{

/// The paper's schedule: detect one path on the oversampled grid, refine it, refine every path in
/// turn, and solve for the gains. Its threshold holds on the grid without oversampling.
class PublishedPursuit : public Pursuit
{
public:
    PublishedPursuit(PathFit& fit, const EstimatorOptions& options);
    void search() override;

private:
    struct GridPeak {
        Atom atom;
        double plain_grid_power = 0; ///< The highest on the grid without oversampling.
    };

    GridPeak search_grid();
    /// One Newton step on an atom that is still in the residual, kept if it helps.
    Atom newton_step(Atom atom) const;
    void solve_gains();

    const int d_delay_oversampling, d_angle_oversampling;
    Fft d_delay_fft, d_angle_fft;
    std::vector<std::complex<float>> d_tones, d_spectrum;
    Cholesky d_system;
    std::vector<float> d_gains, d_ridge;
};

} // namespace gr::fddcsi
