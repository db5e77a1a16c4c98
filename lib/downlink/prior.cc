// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/prior.h"

namespace gr::fddcsi::downlink
{

namespace
{

// The chance that a gain is zero. A path that either end has detected is nearly always there,
constexpr double absent_path = 0.02;
// unless it is one of two directions that look alike. Many paths have no spread,
constexpr double absent_alias = 0.5, absent_spread = 0.4;
// but a found one lies only roughly in place, so it needs its spread terms more often and more.
constexpr double absent_found_spread = 0.3, found_spread_factor = 2;

// The groups: the announced terms by kind, the ambiguous plane waves, the found terms by kind.
constexpr int alias_group = kinds.size(), first_found_group = alias_group + 1;
constexpr int groups = first_found_group + kinds.size();

// The powers that a gain may have, over its expected one: none, or -24 dB to +24 dB. Their chances
// lean low, since a path fades more deeply than it swells.
constexpr int scales = 10;
using Mixture = Eigen::Array<double, scales, 1>;
const Mixture scale_values{0, 1. / 256, 1. / 64, 1. / 16, 1. / 4, 1, 4, 16, 64, 256};
const Mixture scale_chances{0, 0.03, 0.06, 0.12, 0.22, 0.36, 0.14, 0.05, 0.015, 0.005};

// The initial mixture counts as this many terms, so that a few paths can overrule it.
constexpr double initial_weight = 2;
// Where first-degree terms are absent, so are the second-degree ones, which are too weak to show
// it themselves. So this share of their initial mixture is what their parents have learnt.
constexpr double parent_share = 0.8;
// Of expectation-maximisation. It need not converge, since the measurements will change.
constexpr int mixture_rounds = 5;
// Keeps a likelihood from underflowing.
constexpr double least_exponent = -200;

/// The power of a kind of term over that of its path's plane wave.
double spread_power(int kind, int antennas)
{
    // A cluster fills more of a narrower beam, until the uplink starts to resolve it.
    const double slope_db = antennas < 8    ? -30
                            : antennas < 16 ? -25.5
                            : antennas < 32 ? -21
                                            : -16.5;
    const double decibels[] = {0, -16.5, slope_db, -28.5, slope_db - 9, slope_db - 13.5};
    return std::pow(10, decibels[kind] / 10);
}

int parent_kind(int kind)
{
    const auto [tone_degree, antenna_degree] = kinds[kind];
    return tone_degree + antenna_degree < 2 ? -1 : antenna_degree ? 2 : 1;
}

} // namespace

Prior prior_of(const Model& model, Term term, double path_power)
{
    const auto [path, kind] = term;
    const double power = path_power * spread_power(kind, model.band.antennas);
    if (path >= static_cast<int>(model.paths.size()))
        return {kind ? found_spread_factor * power : power, first_found_group + kind, -1,
                kind ? absent_found_spread : absent_path};
    if (kind)
        return {power, kind, parent_kind(kind), absent_spread};
    if (model.paths[path].ambiguous)
        return {power, alias_group, -1, absent_alias};
    return {power, 0, -1, absent_path};
}

RealVector learn_powers(const std::vector<Prior>& priors, const Measurements& measurements)
{
    const std::size_t count = priors.size();
    std::vector<Mixture> initial(groups, scale_chances), precisions(count), likelihoods(count);
    std::vector<int> parents(groups, -1);
    for (std::size_t term = 0; term < count; ++term) {
        const Prior& prior = priors[term];
        initial[prior.group] = scale_chances * (1 - prior.absent);
        initial[prior.group][0] = prior.absent;
        parents[prior.group] = prior.parent;
        const Mixture precision =
            (prior.power * scale_values + measurements.variance[term]).inverse();
        const Mixture exponent = -measurements.power[term] * (precision - precision[scales - 1]);
        precisions[term] = precision;
        likelihoods[term] = precision * exponent.max(least_exponent).exp();
    }

    std::vector<Mixture> chances = initial;
    const auto belief = [&](std::size_t term) -> Mixture {
        const Mixture joint = likelihoods[term] * chances[priors[term].group];
        return joint * (1 / joint.sum());
    };
    for (int round = 0; round < mixture_rounds; ++round) {
        std::vector<Mixture> counts = initial;
        for (int group = 0; group < groups; ++group)
            if (const int parent = parents[group]; parent >= 0)
                counts[group] = parent_share * chances[parent] / chances[parent].sum() +
                                (1 - parent_share) * initial[group];
        for (std::size_t term = 0; term < count; ++term)
            counts[priors[term].group] += belief(term) * (1 / initial_weight);
        chances = counts;
    }

    RealVector powers(count);
    for (std::size_t term = 0; term < count; ++term) {
        const Mixture weights = belief(term) * precisions[term];
        powers[term] = priors[term].power * (weights * scale_values).sum() / weights.sum();
    }
    return powers;
}

} // namespace gr::fddcsi::downlink
