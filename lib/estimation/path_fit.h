// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/steering.h"

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// One sounding, the paths fitted to it so far, and what they leave. Powers are per entry.
class PathFit
{
public:
    PathFit(const Band& band, const EstimatorOptions& options);

    /// Takes a new sounding and keeps the paths. The residual is stale until it is rebuilt.
    template <typename Real>
    void load(const std::complex<Real>* channel);
    void rebuild_residual();
    void add(const FittedPath& path);
    /// Takes a path out of the residual, or with `sign` = -1 puts it back.
    void subtract(const FittedPath& path, double sign = 1);

    /// Turns the residual into the channel of the paths, which outlasts the next `load`.
    const TiledChannel& hold_model();
    /// Delays and scales every path alike, and rebuilds the residual from the held model.
    void move_model(double delay, std::complex<double> gain);

    /// With the residual.
    Correlation correlate(const FittedPath& path) const;
    /// The single path that best explains `correlation`, which was taken at `path`.
    FittedPath polished(const FittedPath& path, const Correlation& correlation) const;

    const TiledChannel& sounding() const { return d_sounding; }
    const TiledChannel& residual() const { return d_nothing_subtracted ? d_sounding : d_residual; }
    double sounding_power() const { return d_sounding_power; }
    double residual_power() const;
    /// The factor from the caller's units to those used here, which keeps floats in range.
    double scale() const { return d_scale; }
    /// The complex degrees of freedom that the paths leave to the residual.
    double freedom() const;
    /// Of a lone path's gain, if the residual is noise.
    double gain_variance() const { return residual_power() / freedom(); }
    int room() const { return max_paths - static_cast<int>(paths.size()); }

    /// Strongest first.
    void sort_paths();
    /// Sorts the paths and writes them in the caller's units.
    void report(double noise_variance, PathEstimate& result);

    const Aperture aperture;
    const std::unique_ptr<Steering> steering;
    const int max_paths;
    std::vector<FittedPath> paths;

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
