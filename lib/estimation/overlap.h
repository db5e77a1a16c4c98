// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"

namespace gr::fddcsi
{

/// Σ p^i · exp(j2π p x) over any set of whole positions p, for i = 0, 1, 2 and any x.
///
/// It keeps Taylor coefficients on a fine grid, so a sum costs the same for any tone mask.
class PhasorSums
{
public:
    explicit PhasorSums(const std::vector<int>& positions);
    std::array<std::complex<float>, 3> operator()(double x) const;

private:
    static constexpr int terms = 6;
    using Row = std::array<std::complex<float>, terms + 2>;

    float d_reach = 1;
    int d_grid = 0;
    AlignedVector<Row> d_rows;
};

/// The means of conj(a) · b times 1, t, u, t², tu and u², for two atoms of unit gain. Here t and
/// u are the phase slopes along mu and nu, scaled to unit RMS.
struct Overlap {
    std::complex<float> plain, t, u, tt, tu, uu;
};

/// Inner products between atoms, without a pass over the band.
///
/// Squint counts between subarrays but not within one. That steers the search and the steps; what
/// they converge to is set by exact correlations.
class Overlaps
{
public:
    explicit Overlaps(const Aperture& aperture);
    Overlap operator()(const Atom& a, const Atom& b) const;

private:
    struct Subarray {
        PhasorSums sums; ///< Over doubled positions, which are whole.
        double squint;
    };

    PhasorSums d_tones;
    std::vector<Subarray> d_subarrays;
    float d_per_entry, d_per_t, d_per_u;
};

} // namespace gr::fddcsi
