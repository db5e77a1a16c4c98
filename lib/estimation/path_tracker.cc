// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/path_tracker.h>

#include "estimation/common_shift.h"
#include "estimation/joint_pursuit.h"
#include "estimation/path_ids.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <mutex>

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
        d_previous.reserve(d_fit.max_atoms);
    }

    template <typename Real>
    void update(const std::complex<Real>* channel, PathEstimate& result)
    {
        const std::lock_guard guard(d_lock);
        d_fit.load(channel);
        const Pursuit& used = align() ? follow() : search();
        d_fit.report(used.noise_variance(), result);
        result.ids.reserve(d_fit.max_atoms);
        for (auto& atom : d_fit.atoms) {
            if (atom.id < 0)
                atom.id = d_next_id++;
            result.ids.push_back(atom.id);
        }
        if (!d_fit.atoms.empty()) {
            d_model = &d_fit.hold_model();
            d_model_energy = d_model->energy();
            d_explained_share = d_model_energy / (d_fit.sounding_power() * d_fit.aperture.entries);
        }
    }

    void reset()
    {
        const std::lock_guard guard(d_lock);
        d_fit.atoms.clear();
    }

    std::atomic<std::int64_t> full_searches = 0;

private:
    /// Moves the paths by the common delay and gain of the new sounding, unless it has jumped.
    bool align()
    {
        if (d_fit.atoms.empty())
            return false;
        const double unchanged =
            d_explained_share * d_fit.sounding_power() * d_model_energy * d_fit.aperture.entries;
        Atom shift = d_shift.find(*d_model, d_fit.sounding(), sure_coherence * unchanged);
        if (!(std::norm(shift.gain) > least_coherence * unchanged))
            return false;
        shift.gain /= d_model_energy;
        d_fit.move_model(shift);
        return true;
    }

    const Pursuit& follow()
    {
        d_previous = d_fit.atoms;
        d_follower.follow();
        // Three standard deviations of the difference between two measurements of noise power.
        const double margin = 1 + 3 * std::sqrt(2 / d_fit.freedom());
        if (++d_since_scan >= d_scan_interval || residual_power() > margin * d_scanned_power) {
            d_fit.rebuild_residual(); // rounding builds up while the model is only moved
            d_follower.complete();
            const bool births = std::any_of(d_fit.atoms.begin(), d_fit.atoms.end(),
                                            [](const Atom& atom) { return atom.id < 0; });
            const int longest =
                d_follower.crowded() ? crowded_scan_interval : longest_scan_interval;
            d_scan_interval =
                births ? shortest_scan_interval : std::min(2 * d_scan_interval, longest);
            note_scan();
        }
        release_strayed_ids(d_fit.aperture, d_previous, d_fit.atoms);
        return d_follower;
    }

    const Pursuit& search()
    {
        ++full_searches;
        d_previous = d_fit.atoms;
        Pursuit& searcher = d_other_searcher ? *d_other_searcher : d_follower;
        searcher.search();
        d_scan_interval = shortest_scan_interval;
        note_scan();
        d_fit.sort_atoms();
        inherit_ids(d_fit.aperture, d_previous, d_fit.atoms);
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

    std::vector<Atom> d_previous;
    const TiledChannel* d_model = nullptr;
    double d_model_energy = 0, d_explained_share = 0, d_scanned_power = 0;
    int d_since_scan = 0, d_scan_interval = 1;
    std::int64_t d_next_id = 0;
};

PathTracker::PathTracker(const Band& band, const EstimatorOptions& options)
    : d_state(std::make_unique<State>(band, options))
{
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

std::int64_t PathTracker::full_searches() const
{
    return d_state->full_searches;
}

} // namespace gr::fddcsi
