// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// Follows the paths of one link from sounding to sounding, and gives each a lasting id.
///
/// The soundings may differ by any common delay, phase and gain. Threads that share a tracker
/// take turns.
class PathTracker
{
public:
    explicit PathTracker(const Band& band, const EstimatorOptions& options = {});
    ~PathTracker();

    /// As `PathEstimator::estimate`. A channel that is refused leaves the paths as they were.
    void update(const std::complex<float>* channel, PathEstimate& result);
    void update(const std::complex<double>* channel, PathEstimate& result);

    /// Forgets the paths. Their ids are not used again.
    void reset();

    /// How many soundings had no paths to start from, or had jumped away from them.
    std::int64_t full_searches() const;

private:
    class State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::fddcsi
