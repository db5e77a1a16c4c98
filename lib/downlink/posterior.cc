// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/posterior.h"

#include <algorithm>
#include <limits>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// Rounding errors make a smaller residual meaningless.
constexpr double least_noise = 1e-11;
// Assumed by the first solution, which serves only to measure the noise.
constexpr double first_noise = 0.01;
// Fewer spare pilots than this measure the noise too roughly, and the uplink's fills in for them.
constexpr double spare_pilots_wanted = 8;
// The first round learns from the priors' powers, and the second from the first's.
constexpr int learning_rounds = 2;
// A term leaves the fit if its power over the noise in its own measurement is below this: fitting
// it removes under an eighth of that power.
constexpr double least_term_snr = 0.15;
// The least useful of the untried terms stay out, while that adds only this share to the error.
constexpr double negligible_share = 0.025;
// The residual is searched for terms again only if this share of it, or less, is left.
constexpr double changed_residual = 0.9;

// A solution's time grows as the cube of its terms. The first has those of 16 paths, and the
// others enter as the residual calls for them,
constexpr std::size_t first_terms = 96;
// up to this many. Both give way if the paths themselves are more.
constexpr std::size_t most_terms = 192;

/// Every term, from the highest score down.
std::vector<int> ranked(const RealVector& scores)
{
    std::vector<int> terms(scores.size());
    std::iota(terms.begin(), terms.end(), 0);
    std::stable_sort(terms.begin(), terms.end(),
                     [&](int a, int b) { return scores[a] > scores[b]; });
    return terms;
}

class Solver
{
public:
    Solver(PilotSystem& system, double expected_noise, RealVector powers)
        : d_system(system), d_matched(system.match(system.by_antenna())),
          d_expected_noise(expected_noise), d_was_active(powers.size()),
          d_measurements{RealVector(powers.size()), RealVector(powers.size())}
    {
        posterior.noise = first_noise;
        posterior.powers = std::move(powers);
    }

    void activate(std::vector<int> terms)
    {
        std::sort(terms.begin(), terms.end());
        d_gram = d_system.gram(terms);
        posterior.active = std::move(terms);
    }

    /// Solves for the active gains, and estimates the noise again.
    void solve()
    {
        const auto& active = posterior.active;
        const RealVector penalty = posterior.noise * posterior.powers(active).cwiseInverse();
        const Cholesky& factor = posterior.factor.emplace(d_gram, penalty);
        const Vector matched = d_matched(active), gains = factor.solve(matched);
        d_measured_share =
            (1 - factor.inverse_diagonal().array() * penalty.array()).max(1e-9).min(1 - 1e-13);
        posterior.gains.setZero(d_matched.size());
        posterior.gains(active) = gains;
        posterior.freedom = d_measured_share.sum();
        posterior.work += std::pow(1.0 * active.size() / most_terms, 3);

        const double residual =
            d_system.pilots() - gains.dot(matched).real() - penalty.dot(gains.cwiseAbs2());
        const double spare = std::max(d_system.pilots() - posterior.freedom, 0.0);
        const double lacking = std::max(spare_pilots_wanted - spare, 0.0);
        posterior.factor_noise = posterior.noise;
        posterior.noise =
            std::max((residual + lacking * d_expected_noise) / (spare + lacking), least_noise);
    }

    /// A term that has left the fit keeps its last measurement.
    const Measurements& measure()
    {
        for (std::size_t index = 0; index < posterior.active.size(); ++index) {
            const int term = posterior.active[index];
            const double share = d_measured_share[index];
            d_measurements.power[term] = std::norm(posterior.gains[term] / share);
            d_measurements.variance[term] =
                posterior.powers[term] * (1 / share - 1) * posterior.noise / posterior.factor_noise;
            d_was_active[term] = true;
        }
        if (posterior.noise < changed_residual * d_searched_noise &&
            std::count(d_was_active.begin(), d_was_active.end(), false))
            measure_in_residual();
        return d_measurements;
    }

    /// The terms worth fitting, the most useful first.
    std::vector<int> useful_terms() const
    {
        const Eigen::ArrayXd powers = posterior.powers, energies = d_system.energies();
        const Eigen::ArrayXd shares = powers / (powers + d_measurements.variance.array());
        const RealVector explained = shares.square() * d_measurements.power.array() * energies;
        // Each gain that is fitted lets in the noise of one pilot.
        double allowance = negligible_share * shares.sum() * posterior.noise;
        std::vector<int> terms = ranked(explained), useful;
        for (auto term = terms.rbegin(); term != terms.rend(); ++term)
            if (powers[*term] * energies[*term] >= least_term_snr * posterior.noise &&
                (d_was_active[*term] || (allowance -= explained[*term]) < 0))
                useful.push_back(*term);
        std::reverse(useful.begin(), useful.end());
        return d_system.affordable(useful, std::max(most_terms, d_system.paths().size()));
    }

    Posterior posterior;

private:
    /// Measures the terms that were never fitted, as if they overlapped the others only by chance.
    void measure_in_residual()
    {
        d_searched_noise = posterior.noise;
        const Vector matched = d_system.match(d_system.residual_by_antenna(posterior.gains));
        const double spare_share =
            std::max(d_system.pilots() - posterior.freedom, 1.0) / d_system.pilots();
        for (int term = 0; term < matched.size(); ++term)
            if (!d_was_active[term]) {
                const double energy = std::max(spare_share * d_system.energies()[term], 1e-9);
                d_measurements.power[term] = std::norm(matched[term] / energy);
                d_measurements.variance[term] = posterior.noise / energy;
            }
    }

    PilotSystem& d_system;
    Vector d_matched;
    double d_expected_noise, d_searched_noise = std::numeric_limits<double>::infinity();
    Matrix d_gram;
    /// For each active term, the share of its estimate that comes from the pilots, not its prior.
    RealVector d_measured_share;
    std::vector<bool> d_was_active;
    Measurements d_measurements;
};

/// Every plane wave, what was kept, and the other terms that the pilots should show best.
std::vector<int> first_choice(const PilotSystem& system, const RealVector& powers,
                              const std::vector<int>& kept)
{
    const double certain = std::numeric_limits<double>::infinity();
    RealVector scores = powers.cwiseProduct(system.energies());
    scores(kept).setConstant(certain);
    const std::size_t first_new = kept.empty() ? 0 : kept.back() + 1;
    for (std::size_t term = first_new; term < system.terms().size(); ++term)
        if (system.terms()[term].kind == 0)
            scores[term] = certain;
    const std::size_t needed = (scores.array() == certain).count();
    return system.affordable(ranked(scores), std::max(first_terms, needed));
}

} // namespace

double Posterior::error(const Matrix& channel_gram) const
{
    RealVector left_out = powers;
    left_out(active).setZero();
    return noise * factor->inverse_trace(channel_gram(active, active)) + left_out.sum();
}

Posterior least_squares(PilotSystem& system, double expected_noise)
{
    std::vector<int> terms(system.terms().size());
    std::iota(terms.begin(), terms.end(), 0);
    Solver solver(system, expected_noise,
                  RealVector::Constant(terms.size(), std::numeric_limits<double>::infinity()));
    solver.activate(terms);
    solver.solve();
    return std::move(solver.posterior);
}

Posterior shrink(PilotSystem& system, double expected_noise, const std::vector<Prior>& priors,
                 const std::vector<int>& kept)
{
    RealVector powers(priors.size());
    for (std::size_t term = 0; term < priors.size(); ++term)
        powers[term] = priors[term].power;
    Solver solver(system, expected_noise, powers);
    Posterior& posterior = solver.posterior;
    solver.activate(first_choice(system, powers, kept));
    solver.solve();
    solver.solve();
    for (int round = 0; round < learning_rounds; ++round) {
        posterior.powers = learn_powers(priors, solver.measure());
        solver.activate(solver.useful_terms());
        solver.solve();
    }
    return std::move(posterior);
}

} // namespace gr::fddcsi::downlink
