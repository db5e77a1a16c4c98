// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/posterior.h"

#include <algorithm>
#include <limits>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr double least_noise = 1e-11;
constexpr double first_noise = 0.01;
constexpr double spare_pilots_wanted = 8;
constexpr int learning_rounds = 2;

// A term leaves the fit when its power over the noise in its own measurement is below this.
constexpr double least_term_snr = 0.15;
// The weight of the initial mixture against what a family's terms show, in terms.
constexpr double prior_weight = 2;
constexpr int mixture_rounds = 5;
// How far a family starts from what its parent has learnt.
constexpr double heredity = 0.8;

// The powers that a gain may have, over its expected one: none, or -24 dB to +24 dB.
constexpr int scales = 10;
using Mixture = Eigen::Array<double, scales, 1>;
const Mixture scale_values{0, 1. / 256, 1. / 64, 1. / 16, 1. / 4, 1, 4, 16, 64, 256};
const Mixture scale_chances{0, 0.03, 0.06, 0.12, 0.22, 0.36, 0.14, 0.05, 0.015, 0.005};

Cholesky factorise(const Matrix& gram, const Posterior& posterior)
{
    const auto& active = posterior.active;
    return {gram(active, active), posterior.noise * posterior.powers(active).cwiseInverse()};
}

/// Solves for the gains and re-estimates the noise. Returns, for each active term, the share of
/// its estimate that comes from the pilots and not from its prior.
RealVector solve(const NormalEquations& equations, Posterior& posterior)
{
    const auto& active = posterior.active;
    const Cholesky factor = factorise(equations.gram, posterior);
    const Vector matched = equations.matched(active), gains = factor.solve(matched);
    const RealVector penalty = posterior.noise * posterior.powers(active).cwiseInverse();
    const RealVector measured =
        (1 - factor.inverse_diagonal().array() * penalty.array()).max(1e-9).min(1 - 1e-13);
    posterior.gains.setZero(equations.matched.size());
    posterior.gains(active) = gains;
    posterior.freedom = measured.sum();

    const double residual =
        equations.pilots - gains.dot(matched).real() - penalty.dot(gains.cwiseAbs2());
    const double spare = std::max(equations.pilots - posterior.freedom, 0.0);
    const double lacking = std::max(spare_pilots_wanted - spare, 0.0);
    posterior.noise =
        std::max((residual + lacking * equations.expected_noise) / (spare + lacking), least_noise);
    return measured;
}

/// Gives each term the Gaussian power that shrinks it as its family's mixture would, after fitting
/// that mixture to the family. `variances` are those of each gain measured without its own prior.
void learn_powers(const std::vector<Prior>& priors, const RealVector& variances,
                  const RealVector& estimates, Posterior& posterior)
{
    const std::size_t count = priors.size();
    int families = 0;
    for (const Prior& prior : priors)
        families = std::max(families, prior.family + 1);
    std::vector<Mixture> initial(families, scale_chances), likelihoods(count);
    std::vector<int> parents(families, -1);
    for (std::size_t term = 0; term < count; ++term) {
        const Prior& prior = priors[term];
        initial[prior.family] = scale_chances * (1 - prior.absent);
        initial[prior.family][0] = prior.absent;
        parents[prior.family] = prior.parent;
        const Mixture precision = (prior.power * scale_values + variances[term]).inverse();
        likelihoods[term] =
            precision * (-estimates[term] * (precision - precision[scales - 1])).max(-200).exp();
    }

    std::vector<Mixture> chances = initial;
    const auto belief = [&](std::size_t term) -> Mixture {
        const Mixture joint = likelihoods[term] * chances[priors[term].family];
        return joint / joint.sum();
    };
    for (int round = 0; round < mixture_rounds; ++round) {
        std::vector<Mixture> counts = initial;
        for (int family = 0; family < families; ++family)
            if (const int parent = parents[family]; parent >= 0)
                counts[family] = heredity * chances[parent] / chances[parent].sum() +
                                 (1 - heredity) * initial[family];
        for (std::size_t term = 0; term < count; ++term)
            counts[priors[term].family] += belief(term) / prior_weight;
        chances = counts;
    }

    for (const int term : posterior.active) {
        const Mixture powers = priors[term].power * scale_values;
        const Mixture weights = belief(term) / (powers + variances[term]);
        posterior.powers[term] = (weights * powers).sum() / weights.sum();
    }
}

Posterior start(Eigen::Index terms)
{
    Posterior posterior;
    posterior.noise = first_noise;
    posterior.active.resize(terms);
    std::iota(posterior.active.begin(), posterior.active.end(), 0);
    posterior.powers.setConstant(terms, std::numeric_limits<double>::infinity());
    return posterior;
}

} // namespace

double Posterior::error(const Matrix& pilot_gram, const Matrix& channel_gram) const
{
    RealVector left_out = powers;
    left_out(active).setZero();
    return noise * factorise(pilot_gram, *this).inverse_trace(channel_gram(active, active)) +
           left_out.sum();
}

Posterior least_squares(const NormalEquations& equations)
{
    Posterior posterior = start(equations.matched.size());
    solve(equations, posterior);
    return posterior;
}

Posterior shrink(const NormalEquations& equations, const std::vector<Prior>& priors)
{
    const Eigen::Index count = equations.matched.size();
    Posterior posterior = start(count);
    for (Eigen::Index term = 0; term < count; ++term)
        posterior.powers[term] = priors[term].power;
    solve(equations, posterior);

    RealVector variances(count), estimates(count);
    auto& active = posterior.active;
    for (int round = 0; round < learning_rounds; ++round) {
        const double old_noise = posterior.noise;
        const RealVector measured = solve(equations, posterior);
        for (std::size_t index = 0; index < active.size(); ++index) {
            const int term = active[index];
            variances[term] =
                posterior.powers[term] * (1 / measured[index] - 1) * posterior.noise / old_noise;
            estimates[term] = std::norm(posterior.gains[term] / measured[index]);
        }
        learn_powers(priors, variances, estimates, posterior);
        const auto is_noise = [&](int term) {
            return posterior.powers[term] * equations.gram(term, term).real() <
                   least_term_snr * posterior.noise;
        };
        active.erase(std::remove_if(active.begin(), active.end(), is_noise), active.end());
    }
    solve(equations, posterior);
    return posterior;
}

} // namespace gr::fddcsi::downlink
