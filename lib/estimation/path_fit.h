// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "estimation/overlap.h"

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// The means of conj(atom) · residual times 1, t and u, scaled as in `Overlap`.
struct Correlation {
    std::complex<double> plain, t, u;
};

/// One sounding, the atoms fitted to it so far, and what they leave. Powers are per entry.
class PathFit
{
public:
    PathFit(const Band& band, const EstimatorOptions& options);

    /// Takes a new sounding and keeps the atoms. The residual is stale until it is rebuilt.
    template <typename Real>
    void load(const std::complex<Real>* channel);
    void rebuild_residual();
    void add(const Atom& atom);
    /// Takes an atom out of the residual, or with `sign` = -1 puts it back.
    void subtract(const Atom& atom, double sign = 1);

    /// Turns the residual into the channel of the atoms, which outlasts the next `load`.
    const TiledChannel& hold_model();
    /// Delays and scales every atom as `change` says, and rebuilds the residual from the held
    /// model.
    void move_model(const Atom& change);

    Correlation correlate(const Atom& atom) const;
    /// The single path that best explains `correlation`, which was taken at `atom`.
    Atom polished(const Atom& atom, const Correlation& correlation) const;

    const TiledChannel& sounding() const { return d_sounding; }
    const TiledChannel& residual() const { return d_nothing_subtracted ? d_sounding : d_residual; }
    double sounding_power() const { return d_sounding_power; }
    double residual_power() const;
    /// The factor from the caller's units to those used here, which keeps floats in range.
    double scale() const { return d_scale; }
    /// The complex degrees of freedom that the atoms leave to the residual.
    double freedom() const;
    /// Of a lone atom's gain, if the residual is noise.
    double gain_variance() const { return residual_power() / freedom(); }
    int room() const { return max_atoms - static_cast<int>(atoms.size()); }

    /// Strongest first.
    void sort_atoms();
    /// Sorts the atoms and writes them in the caller's units.
    void report(double noise_variance, PathEstimate& result);

    const Aperture aperture;
    const Overlaps overlaps;
    const int max_atoms;
    std::vector<Atom> atoms;

private:
    void residual_changed();
    template <typename Real>
    double largest_magnitude(const std::complex<Real>* rows, std::size_t row_stride) const;

    TiledChannel d_sounding, d_residual;
    double d_scale = 1, d_sounding_power = 0;
    bool d_nothing_subtracted = true; ///< Spares a copy of the sounding.
    mutable std::optional<double> d_residual_power;
};

} // namespace gr::fddcsi
