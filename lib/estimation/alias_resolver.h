// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/lobes.h"
#include "estimation/path_fit.h"

namespace gr::fddcsi
{

/// Moves paths to aliases that fit better and that no small step would reach: directions on a
/// grating lobe, which only squint tells apart, or on a high sidelobe; the mirror image in a nearly
/// flat array; and delays on the high sidelobes of a mask.
class AliasResolver
{
public:
    explicit AliasResolver(PathFit& fit);

    /// True if any path moved.
    bool resolve();
    /// Whether some aliases are only roughly like their paths.
    bool has_high_sidelobes() const;
    const std::vector<Lobe>& lobes() const { return d_lobes; }

private:
    void list_aliases(const FittedPath& path, double noise);
    /// The power by which a fit in this direction must beat one at broadside.
    double handicap(const FittedPath& path, double noise) const;
    bool hop(FittedPath& path, double noise);

    PathFit& d_fit;
    const std::vector<Lobe> d_lobes;
    const std::vector<double> d_delay_lobes;
    std::vector<FittedPath> d_aliases;
};

} // namespace gr::fddcsi
