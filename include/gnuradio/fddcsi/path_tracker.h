// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// All that a tracker carries from one sounding to the next.
struct TrackerMemory {
    std::vector<Path> paths; ///< Their gains are known up to a common factor.
    std::vector<std::int64_t> ids;
    std::int64_t next_id = 0, full_searches = 0;
    int since_scan = 0, scan_interval = 1; ///< In soundings, of the scans for new paths.
    double explained_share = 0;            ///< Of the last sounding's power.
    double scanned_power = 0;              ///< Of the residual at the last scan.
    bool timing_was_still = false;
};

/// Follows the paths of one link from sounding to sounding, and gives each a lasting id.
///
/// The soundings may differ by any common delay, phase and gain. Threads that share a tracker
/// take turns.
class PathTracker
{
public:
    explicit PathTracker(const Band& band, const EstimatorOptions& options = {});
    /// Carries on from the `memory` of a tracker with the same band and options.
    PathTracker(const Band& band, const EstimatorOptions& options, const TrackerMemory& memory);
    ~PathTracker();

    /// As `PathEstimator::estimate`. A channel that is refused leaves the paths as they were.
    void update(const std::complex<float>* channel, PathEstimate& result);
    void update(const std::complex<double>* channel, PathEstimate& result);

    /// Forgets the paths. Their ids are not used again.
    void reset();

    TrackerMemory memory() const;

    /// How many soundings had no paths to start from, or had jumped away from them.
    std::int64_t full_searches() const;

private:
    class State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::fddcsi
