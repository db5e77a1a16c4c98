// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/path_fit.h"

namespace gr::fddcsi
{

/// Moves atoms to look-alikes that fit better and that no small step would reach: angles a whole
/// turn of nu away, which only squint tells apart, and delays on the high sidelobes of a mask.
class AliasResolver
{
public:
    explicit AliasResolver(PathFit& fit);

    /// True if any atom moved.
    bool resolve();
    bool has_delay_aliases() const { return !d_delay_lobes.empty(); }

private:
    void list_aliases(const Atom& atom, double noise);
    bool hop(Atom& atom, double noise);

    PathFit& d_fit;
    const int d_turns;
    const std::vector<double> d_delay_lobes;
    std::vector<Atom> d_aliases;
};

} // namespace gr::fddcsi
