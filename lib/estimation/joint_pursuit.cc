// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/joint_pursuit.h"

#include "estimation/threshold.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

/// A round looks this far below its highest peak. Further down lies what the new paths leave until
/// they are refined. With high sidelobes, that can be nearly as strong as they are.
constexpr double round_depth = 0.01, shallow_round_depth = 0.25;
/// A peak's power over what stronger new paths leak into it. The margin covers their being
/// unrefined.
constexpr double clearance = 12;
/// Peaks come highest first, so once this many have failed in a round the rest are noise too.
constexpr int most_rejections = 8;
/// Few paths lose the most that the grid can lose, and each peak costs a pass to check. So peaks
/// are checked down to this power of the worst loss.
constexpr double usual_loss_exponent = 0.8;
/// A peak whose forecast is this near the threshold earns more Newton steps, up to so many.
constexpr double near_threshold = 0.95;
constexpr int extra_single_rounds = 2;
/// Of the power that it takes to be admitted. The gap keeps a weak path from coming and going.
constexpr double keeping_share = 0.5;
/// Standard errors by which the median must lie below the mean, as noise does once in 160 times.
constexpr double median_caution = 2.5;

/// Shares of the error that noise gives a path. The first costs 0.1 dB. A tracker can stop
/// sooner, since the next sounding carries on.
constexpr double search_tolerance = 0.03, tracking_tolerance = 0.5;
constexpr double single_precision = 1e-12; // of a residual's power, against the sounding's
constexpr int last_round_factor = 4;       // times the steps of the other rounds, as none follows

/// Entries. In more, a path raises the estimate of the noise too little to hide another.
constexpr double small_sounding = 100;
constexpr int most_hidden_paths = 5; // each costs a search

} // namespace

JointPursuit::JointPursuit(PathFit& fit, const EstimatorOptions& options)
    : Pursuit(fit, options), d_search(fit.steering->make_search(options)), d_refiner(fit),
      d_aliases(fit),
      d_threshold(false_alarm_threshold(fit.aperture, d_aliases.lobes(), options.false_alarm_rate))
{
    d_saved.reserve(fit.max_paths);
}

void JointPursuit::search()
{
    d_fit.paths.clear();
    d_fit.rebuild_residual();
    complete();
}

void JointPursuit::complete()
{
    d_noise_share = d_cautious_noise_share = 1;
    bool settled = true;
    while (d_fit.sounding_power() > 0 && !reached_noise_power()) {
        d_search->transform(d_fit.residual());
        measure_noise();
        if (!admit_peaks() && !look_ahead())
            break;
        d_aliases.resolve();
        settled = refine(d_options.cyclic_rounds);
        if (d_aliases.resolve())
            settled = refine(d_options.cyclic_rounds);
    }
    if (!settled)
        refine(last_round_factor * d_options.cyclic_rounds);
    prune();
}

void JointPursuit::follow()
{
    const int steps = std::max(d_options.cyclic_rounds, 1);
    d_refiner.refine(steps, tolerance(tracking_tolerance), true);
    auto& paths = d_fit.paths;
    const auto faded = [least = keeping_share * detection_power()](const FittedPath& path) {
        return path.power() < least;
    };
    if (const auto end = std::remove_if(paths.begin(), paths.end(), faded); end != paths.end()) {
        paths.erase(end, paths.end());
        d_fit.rebuild_residual();
        refine(steps);
    }
}

bool JointPursuit::refine(int steps)
{
    return d_refiner.refine(steps, tolerance(search_tolerance));
}

double JointPursuit::tolerance(double share) const
{
    const double error_per_path = 2 * d_fit.gain_variance();
    return std::max(share * error_per_path * static_cast<double>(d_fit.paths.size()),
                    single_precision * d_fit.sounding_power());
}

double JointPursuit::noise_variance() const
{
    return Pursuit::noise_variance() * d_noise_share;
}

void JointPursuit::measure_noise()
{
    // The residual's mean is the better estimate if all of it is noise. The median over delay
    // takes over where it is clearly lower.
    d_noise_share = d_cautious_noise_share = 1;
    if (d_options.noise_variance || d_fit.residual_power() == 0)
        return;
    const double share = d_search->median_noise() / d_fit.residual_power() *
                         d_fit.aperture.entries / d_fit.freedom();
    const double cautious = share * std::exp(median_caution * d_search->median_noise_error());
    if (cautious < 1) {
        d_noise_share = share;
        d_cautious_noise_share = cautious;
    }
}

double JointPursuit::detection_power() const
{
    if (d_options.stopping_rule == EstimatorOptions::StoppingRule::residual_power)
        return weakest_power();
    double threshold = d_threshold;
    if (!d_options.noise_variance) {
        // The residual's mean includes the peak, whose share of it has a beta distribution.
        const double freedom = d_fit.freedom();
        const double of_mean =
            freedom > 1 ? -freedom * std::expm1(-threshold / (freedom - 1)) : 2 * freedom;
        const bool by_median = d_cautious_noise_share < 1;
        threshold = by_median ? std::min(of_mean, threshold * d_cautious_noise_share) : of_mean;
    }
    return std::max(threshold * Pursuit::noise_variance() / d_fit.aperture.entries,
                    weakest_power());
}

bool JointPursuit::admit_peaks()
{
    if (d_fit.room() == 0)
        return false;
    const double least_power = detection_power();
    const std::size_t first_new = d_fit.paths.size();
    int rejections = 0;
    const double least_peak =
        least_power * std::pow(d_search->worst_grid_loss(), usual_loss_exponent);
    // A path on the wrong lobe of a mask or an array leaves strong peaks, until it has been moved.
    const double depth = d_aliases.has_high_sidelobes() ? shallow_round_depth : round_depth;
    for (const auto& peak : d_search->find_peaks(least_peak, depth)) {
        const FittedPath place = place_of(peak);
        if (!stands_clear(place, peak.power, first_new))
            continue;
        if (const auto path = confirm(place, least_power))
            d_fit.add(*path);
        else
            ++rejections;
        if (d_fit.room() == 0 || rejections == most_rejections || reached_noise_power())
            break;
    }
    return d_fit.paths.size() > first_new;
}

FittedPath JointPursuit::place_of(const Peak& peak) const
{
    return {peak.delay, d_fit.aperture.array.nearest(peak.cosines)};
}

bool JointPursuit::stands_clear(const FittedPath& place, double power, std::size_t first_new) const
{
    const auto leak_of = [&](const FittedPath& path) {
        double leak = path.power() * d_search->stray_share(place.delay - path.delay);
        for (int each = 0; each < d_fit.aperture.array.polarisations(); ++each) {
            // Sidelobes and their slopes are in quadrature, so together they give the envelope.
            const auto powers = d_fit.steering->overlap(place, path, each).rows[0].norm();
            leak +=
                std::norm(path.gain[each]) * (powers[0] + (powers[1] + powers[2] + powers[3]) / 3);
        }
        return leak;
    };
    // Most peaks are sidelobes of the path that is nearest in delay, so that one goes first.
    const auto first = d_fit.paths.begin() + first_new, last = d_fit.paths.end();
    auto nearest = last;
    double least = 1;
    for (auto path = first; path != last; ++path)
        if (const double apart = std::abs(place.delay - path->delay); apart < least)
            nearest = path, least = apart;
    double leaked = nearest == last ? 0 : leak_of(*nearest);
    for (auto path = first; path != last && clearance * leaked <= power; ++path)
        if (path != nearest)
            leaked += leak_of(*path);
    return clearance * leaked <= power;
}

std::optional<FittedPath> JointPursuit::confirm(FittedPath path, double least_power) const
{
    for (int round = 1;; ++round) {
        const auto correlation = d_fit.correlate(path);
        const double measured = power_of(correlation.plain);
        if (d_options.single_rounds == 0) {
            path.gain = correlation.plain;
            return measured > least_power ? std::optional(path) : std::nullopt;
        }
        path = d_fit.polished(path, correlation);
        // The polished gain is a forecast. Only a measured one admits a path.
        if (measured > least_power && round >= d_options.single_rounds)
            return path;
        if (path.power() < near_threshold * least_power ||
            round >= d_options.single_rounds + extra_single_rounds)
            return std::nullopt;
    }
}

bool JointPursuit::look_ahead()
{
    // In a small sounding, a few paths of like power hide each other by raising the estimate of
    // the noise. So they are also tested together, by their likelihood ratio.
    if (d_options.noise_variance || d_fit.freedom() > small_sounding)
        return false;
    const double before = d_fit.residual_power();
    d_saved = d_fit.paths;
    for (int added = 1; added <= most_hidden_paths && d_fit.room() > 0; ++added) {
        const auto& peaks = d_search->find_peaks(weakest_power(), 1);
        const auto path =
            peaks.empty() ? std::nullopt : confirm(place_of(peaks.front()), weakest_power());
        if (!path)
            break;
        d_fit.add(*path);
        refine(d_options.cyclic_rounds);
        if (added > 1 &&
            d_fit.residual_power() < before * std::exp(-added * d_threshold / d_fit.freedom()))
            return true;
        d_search->transform(d_fit.residual());
    }
    d_fit.paths = d_saved;
    d_fit.rebuild_residual();
    return false;
}

void JointPursuit::prune()
{
    auto& paths = d_fit.paths;
    while (!paths.empty()) {
        const double worth = keeping_share * detection_power();
        const auto& costs = d_refiner.removal_costs();
        const auto cheapest = std::min_element(costs.begin(), costs.end());
        if (*cheapest >= worth)
            return;
        const double before = d_fit.residual_power();
        d_saved = paths;
        const auto dropped = paths.begin() + (cheapest - costs.begin());
        d_fit.subtract(*dropped, -1);
        paths.erase(dropped);
        refine(2 * d_options.cyclic_rounds);
        if (d_fit.residual_power() - before >= worth) {
            paths = d_saved;
            d_fit.rebuild_residual();
            return;
        }
    }
}

} // namespace gr::fddcsi
