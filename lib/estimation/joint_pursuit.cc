// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/joint_pursuit.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

constexpr double round_depth = 0.01; // a round looks this far below its highest peak
constexpr double shallow_round_depth = 0.25;
constexpr double clearance = 12;       // a peak's power over what stronger new paths leak into it
constexpr int most_rejections = 8;     // of peaks in one round
constexpr double keeping_share = 0.5;  // of the power that it takes to be admitted
constexpr double median_caution = 2.5; // standard errors

constexpr double search_tolerance = 0.03, tracking_tolerance = 0.5;
constexpr int last_round_factor = 4; // times the steps of the other rounds

constexpr double small_sounding = 100; // entries
constexpr int most_hidden_paths = 5;

/// The level, over the noise, that the highest peak of noise alone passes with this probability.
///
/// Peaks are refined before they are tested, so this counts the excursions of a continuous field:
/// its expected Euler characteristic.
double false_alarm_threshold(const Aperture& aperture, double rate)
{
    const double pi = two_pi / 2;
    const double delays = aperture.delay_radians(1);
    const double angles = aperture.angle_radians(std::min(2 * aperture.max_nu, 1.0));
    const double edge = angles == 0 || aperture.max_nu < 0.499 ? delays : 0;
    double level = 10;
    for (int iteration = 0; iteration < 8; ++iteration) {
        const double excursions = delays * angles * (2 * level - 1) / two_pi +
                                  (delays > 0 ? edge : angles) * std::sqrt(level / pi);
        level = std::max(1.0, std::log(std::max(excursions, 1.0) / -std::log1p(-rate)));
    }
    return level;
}

} // namespace

JointPursuit::JointPursuit(PathFit& fit, const EstimatorOptions& options)
    : Pursuit(fit, options), d_search(fit.aperture, options), d_refiner(fit), d_aliases(fit),
      d_threshold(false_alarm_threshold(fit.aperture, options.false_alarm_rate))
{
    d_saved.reserve(fit.max_atoms);
}

void JointPursuit::search()
{
    d_fit.atoms.clear();
    d_fit.rebuild_residual();
    complete();
}

void JointPursuit::complete()
{
    d_noise_share = d_cautious_noise_share = 1;
    bool settled = true;
    while (d_fit.sounding_power() > 0 && !reached_noise_power()) {
        d_search.transform(d_fit.residual());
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
    auto& atoms = d_fit.atoms;
    const auto faded = [least = keeping_share * detection_power()](const Atom& atom) {
        return std::norm(atom.gain) < least;
    };
    if (const auto end = std::remove_if(atoms.begin(), atoms.end(), faded); end != atoms.end()) {
        atoms.erase(end, atoms.end());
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
    return std::max(share * error_per_path * static_cast<double>(d_fit.atoms.size()),
                    1e-12 * d_fit.sounding_power());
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
    const double share =
        d_search.median_noise() / d_fit.residual_power() * d_fit.aperture.entries / d_fit.freedom();
    const double cautious = share * std::exp(median_caution * d_search.median_noise_error());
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
    const std::size_t first_new = d_fit.atoms.size();
    int rejections = 0;
    // Few paths lose the most that the grid can lose, and each peak costs a pass to check.
    const double least_peak = least_power * std::pow(d_search.worst_grid_loss(), 0.8);
    // An atom on the wrong lobe of a mask leaves strong peaks, until it has been moved.
    const double depth = d_aliases.has_delay_aliases() ? shallow_round_depth : round_depth;
    for (const auto& peak : d_search.find_peaks(least_peak, depth)) {
        if (!stands_clear(peak, first_new))
            continue;
        if (const auto atom = confirm(peak, least_power))
            d_fit.add(*atom);
        else
            ++rejections;
        if (d_fit.room() == 0 || rejections == most_rejections || reached_noise_power())
            break;
    }
    return d_fit.atoms.size() > first_new;
}

bool JointPursuit::stands_clear(const Peak& peak, std::size_t first_new) const
{
    const Atom place{peak.mu, peak.nu, {}};
    double leaked = 0;
    for (auto index = first_new; index < d_fit.atoms.size(); ++index) {
        // Sidelobes and their slopes are in quadrature, so together they give the envelope.
        const auto& atom = d_fit.atoms[index];
        const auto overlap = d_fit.overlaps(place, atom);
        leaked += std::norm(atom.gain) *
                  (std::norm(overlap.plain) + (std::norm(overlap.t) + std::norm(overlap.u)) / 3);
        leaked += std::norm(atom.gain) * d_search.stray_share(place.mu - atom.mu);
        if (clearance * leaked > peak.power)
            return false;
    }
    return true;
}

std::optional<Atom> JointPursuit::confirm(const Peak& peak, double least_power) const
{
    Atom atom{peak.mu, peak.nu, {}};
    for (int round = 1;; ++round) {
        const auto correlation = d_fit.correlate(atom);
        const double measured = std::norm(correlation.plain);
        if (d_options.single_rounds == 0) {
            atom.gain = correlation.plain;
            return measured > least_power ? std::optional(atom) : std::nullopt;
        }
        atom = d_fit.polished(atom, correlation);
        // The polished gain is a forecast. Only a measured one admits a path.
        if (measured > least_power && round >= d_options.single_rounds)
            return atom;
        if (std::norm(atom.gain) < 0.95 * least_power || round >= d_options.single_rounds + 2)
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
    d_saved = d_fit.atoms;
    for (int added = 1; added <= most_hidden_paths && d_fit.room() > 0; ++added) {
        const auto& peaks = d_search.find_peaks(weakest_power(), 1);
        const auto atom = peaks.empty() ? std::nullopt : confirm(peaks.front(), weakest_power());
        if (!atom)
            break;
        d_fit.add(*atom);
        refine(d_options.cyclic_rounds);
        if (added > 1 &&
            d_fit.residual_power() < before * std::exp(-added * d_threshold / d_fit.freedom()))
            return true;
        d_search.transform(d_fit.residual());
    }
    d_fit.atoms = d_saved;
    d_fit.rebuild_residual();
    return false;
}

void JointPursuit::prune()
{
    auto& atoms = d_fit.atoms;
    while (!atoms.empty()) {
        const double worth = keeping_share * detection_power();
        const auto& costs = d_refiner.removal_costs();
        const auto cheapest = std::min_element(costs.begin(), costs.end());
        if (*cheapest >= worth)
            return;
        const double before = d_fit.residual_power();
        d_saved = atoms;
        const auto dropped = atoms.begin() + (cheapest - costs.begin());
        d_fit.subtract(*dropped, -1);
        atoms.erase(dropped);
        refine(2 * d_options.cyclic_rounds);
        if (d_fit.residual_power() - before >= worth) {
            atoms = d_saved;
            d_fit.rebuild_residual();
            return;
        }
    }
}

} // namespace gr::fddcsi
