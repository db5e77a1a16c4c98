// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/overlap.h"
#include "estimation/peak_search.h"

#include <memory>

namespace gr::fddcsi
{

/// For each polarisation, the inner products of a channel with a path of unit power and with that
/// path times each slope of an `Overlap`. They are means over the entries.
struct Correlation {
    PerPolarisation plain;
    std::array<PerPolarisation, 3> slopes;
};

/// All that a pursuit needs to know of how an array sees a path: the response, its derivatives,
/// and a coarse search. A uniform line has faster ways than other arrays.
class Steering
{
public:
    static std::unique_ptr<Steering> make(const Aperture& aperture);
    virtual ~Steering() = default;

    /// Makes `sum` equal to `base` plus `sign` times `count` paths, which is 1 or 2.
    virtual void add(const TiledChannel& base, const FittedPath* paths, int count, double sign,
                     TiledChannel& sum) = 0;
    virtual Correlation correlate(const TiledChannel& channel, const FittedPath& path) = 0;
    /// Takes no pass over the band. Squint counts between subarrays but not within one. That
    /// steers the search and the steps; what they converge to is set by exact correlations.
    virtual Overlap overlap(const FittedPath& a, const FittedPath& b, int polarisation) const = 0;
    virtual std::unique_ptr<PeakSearch> make_search(const EstimatorOptions& options) const = 0;

protected:
    explicit Steering(const Aperture& aperture);

    /// Into how many subarrays to cut this many wavelengths, so that between opposite directions
    /// each spans at most one delay cell.
    int subarrays_for(double extent) const;

    static constexpr int most_subarrays = 16; ///< Each costs as much as a whole small array.

    const Aperture& d_aperture;
    const PhasorSums d_tones;
    const double d_delay_slope; ///< For each tone from the origin.

private:
    static std::unique_ptr<Steering> for_line(const Aperture& aperture);
    static std::unique_ptr<Steering> for_any_array(const Aperture& aperture);
};

} // namespace gr::fddcsi
