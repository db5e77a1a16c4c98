// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/path_tracker.h>

#include "estimation/common_shift.h"
#include "estimation/joint_pursuit.h"
#include "estimation/path_ids.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <mutex>
#include <stdexcept>

namespace gr::fddcsi
{
namespace
{

/// A path too weak to raise the residual noticeably waits for the next scan. Scans come sooner
/// after a birth, and where paths overlap, since more may be hiding there.
constexpr int shortest_scan_interval = 2, crowded_scan_interval = 6, longest_scan_interval = 16;
/// The channel has jumped if the old paths explain less than this share of what they did.
constexpr double least_coherence = 0.5;
/// With this share, no other common delay is worth seeking.
constexpr double sure_coherence = 0.97;

} // namespace

class PathTracker::State
{
public:
    State(const Band& band, const EstimatorOptions& options)
        : d_fit(band, options), d_follower(d_fit, options), d_shift(d_fit.aperture)
    {
        if (options.method != EstimatorOptions::Method::enhanced)
            d_other_searcher = Pursuit::make(d_fit, options);
        d_previous.reserve(d_fit.max_paths);
    }

    template <typename Real>
    void update(const std::complex<Real>* channel, PathEstimate& result)
    {
        const std::lock_guard guard(d_lock);
        d_fit.load(channel);
        const Pursuit& used = align() ? follow() : search();
        d_fit.report(used.noise_variance(), result);
        result.ids.reserve(d_fit.max_paths);
        for (auto& path : d_fit.paths) {
            if (path.id < 0)
                path.id = d_next_id++;
            result.ids.push_back(path.id);
        }
        if (!d_fit.paths.empty()) {
            hold_model();
            d_explained_share = d_model_energy / (d_fit.sounding_power() * d_fit.aperture.entries);
        }
    }

    void reset()
    {
        const std::lock_guard guard(d_lock);
        d_fit.paths.clear();
    }

    TrackerMemory memory()
    {
        const std::lock_guard guard(d_lock);
        TrackerMemory memory{{},
                             {},
                             d_next_id,
                             full_searches,
                             d_since_scan,
                             d_scan_interval,
                             d_explained_share,
                             d_scanned_power,
                             d_shift.was_still};
        for (const auto& path : d_fit.paths) {
            memory.paths.push_back(d_fit.aperture.to_path(path));
            memory.ids.push_back(path.id);
        }
        return memory;
    }

    /// Before the first sounding.
    void recall(const TrackerMemory& memory)
    {
        if (memory.paths.size() != memory.ids.size() ||
            memory.paths.size() > static_cast<std::size_t>(d_fit.max_paths))
            throw std::invalid_argument(
                "a tracker's memory must have an id for each path, and at most max_paths");
        for (std::size_t index = 0; index < memory.paths.size(); ++index) {
            d_fit.paths.push_back(d_fit.aperture.from_path(memory.paths[index]));
            d_fit.paths.back().id = memory.ids[index];
        }
        d_fit.rebuild_residual();
        hold_model();
        d_next_id = memory.next_id;
        full_searches = memory.full_searches;
        d_since_scan = memory.since_scan;
        d_scan_interval = memory.scan_interval;
        d_explained_share = memory.explained_share;
        d_scanned_power = memory.scanned_power;
        d_shift.was_still = memory.timing_was_still;
    }

    std::atomic<std::int64_t> full_searches = 0;

private:
    void hold_model()
    {
        d_model = &d_fit.hold_model();
        d_model_energy = d_model->energy();
    }

    /// Moves the paths by the common delay and gain of the new sounding, unless it has jumped.
    bool align()
    {
        if (d_fit.paths.empty())
            return false;
        const double unchanged =
            d_explained_share * d_fit.sounding_power() * d_model_energy * d_fit.aperture.entries;
        const auto shift = d_shift.find(*d_model, d_fit.sounding(), sure_coherence * unchanged);
        if (!(std::norm(shift.product) > least_coherence * unchanged))
            return false;
        d_fit.move_model(shift.delay, shift.product / d_model_energy);
        return true;
    }

    const Pursuit& follow()
    {
        d_previous = d_fit.paths;
        d_follower.follow();
        // Three standard deviations of the difference between two measurements of noise power.
        const double margin = 1 + 3 * std::sqrt(2 / d_fit.freedom());
        if (++d_since_scan >= d_scan_interval || residual_power() > margin * d_scanned_power) {
            d_fit.rebuild_residual(); // rounding builds up while the model is only moved
            d_follower.complete();
            const bool births = std::any_of(d_fit.paths.begin(), d_fit.paths.end(),
                                            [](const FittedPath& path) { return path.id < 0; });
            const int longest =
                d_follower.crowded() ? crowded_scan_interval : longest_scan_interval;
            d_scan_interval =
                births ? shortest_scan_interval : std::min(2 * d_scan_interval, longest);
            note_scan();
        }
        release_strayed_ids(d_fit.aperture, d_previous, d_fit.paths);
        return d_follower;
    }

    const Pursuit& search()
    {
        ++full_searches;
        d_previous = d_fit.paths;
        Pursuit& searcher = d_other_searcher ? *d_other_searcher : d_follower;
        searcher.search();
        d_scan_interval = shortest_scan_interval;
        note_scan();
        d_fit.sort_paths();
        inherit_ids(d_fit.aperture, d_previous, d_fit.paths);
        return searcher;
    }

    /// In the caller's units. What is out of the dynamic range counts as nothing new.
    double residual_power() const
    {
        const double power = std::max(d_fit.residual_power(), d_follower.weakest_power() / 2);
        return power / d_fit.scale() / d_fit.scale();
    }

    void note_scan()
    {
        d_since_scan = 0;
        d_scanned_power = residual_power();
    }

    std::mutex d_lock;
    PathFit d_fit;
    JointPursuit d_follower;
    std::unique_ptr<Pursuit> d_other_searcher;
    CommonShift d_shift;

    std::vector<FittedPath> d_previous;
    const TiledChannel* d_model = nullptr;
    double d_model_energy = 0, d_explained_share = 0, d_scanned_power = 0;
    int d_since_scan = 0, d_scan_interval = 1;
    std::int64_t d_next_id = 0;
};

PathTracker::PathTracker(const Band& band, const EstimatorOptions& options)
    : d_state(std::make_unique<State>(band, options))
{
}

PathTracker::PathTracker(const Band& band, const EstimatorOptions& options,
                         const TrackerMemory& memory)
    : PathTracker(band, options)
{
    d_state->recall(memory);
}

PathTracker::~PathTracker() = default;

void PathTracker::update(const std::complex<float>* channel, PathEstimate& result)
{
    d_state->update(channel, result);
}

void PathTracker::update(const std::complex<double>* channel, PathEstimate& result)
{
    d_state->update(channel, result);
}

void PathTracker::reset()
{
    d_state->reset();
}

TrackerMemory PathTracker::memory() const
{
    return d_state->memory();
}

std::int64_t PathTracker::full_searches() const
{
    return d_state->full_searches;
}

} // namespace gr::fddcsi
