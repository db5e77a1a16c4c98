// SPDX-License-Identifier: GPL-3.0-or-later
// The user's side: the clocks, the gains, the paths that the uplink missed, the verdict.
#include "downlink/common_delay.h"
#include "downlink/phase_drift.h"
#include "downlink/quantiser.h"
#include "downlink/residual_map.h"
#include "downlink/verdict.h"
#include "downlink/version1/basis.h"

#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// Each search looks 11 dB below its strongest peak, so these span what a receiver can hear.
constexpr int search_rounds = 4;
// No search begins after this much work, in `Posterior::work`. A rich channel, which would find
// paths in every round, then costs accuracy and not time. It still gets three searches: with only
// one, some channels at a high SNR lose 20 dB.
constexpr double most_work = 10;
// A wrong delay and drift do not explain this share of the pilots.
constexpr double convincing_share = 0.5;
// Least squares counts as ill-conditioned once overlap multiplies a gain's variance by this.
constexpr double most_inflation = 1e3;

double mean_power(const PilotGrid& grid, const Complex* received)
{
    return Eigen::Map<const Vector>(received, grid.size()).squaredNorm() /
           std::max<double>(grid.size(), 1);
}

/// Fits the pilots on construction. It works on them scaled to unit mean power.
class Fitter
{
public:
    Fitter(const Model& model, const PilotGrid& grid, const std::complex<float>* weights,
           const Complex* received, double power, bool common_delay)
        : d_model(model), d_power(power),
          d_system(model, grid, weights, received, 1 / std::sqrt(power)),
          d_map(model, d_system, weights)
    {
        add_announced();
        synchronise(common_delay);
        solve();
        for (int round = 0; round < search_rounds && d_work < most_work && add_found(); ++round)
            solve();
        assess();
    }

    Estimate estimate() const
    {
        return {d_header, d_system.terms(), d_coordinates * std::sqrt(d_power),
                d_verdict.error * d_power, d_evidence.noise * d_power};
    }

    Fit fit() const
    {
        Fit fit{{expand(d_system.paths(), d_system.terms(), d_posterior.gains * std::sqrt(d_power)),
                 d_header.common_delay / delay_steps(), static_cast<int>(d_posterior.active.size()),
                 d_verdict.error / (d_evidence.power + d_verdict.error), d_verdict.mismatch,
                 d_header.regularised},
                error_parts(d_model, d_evidence)};
        for (double& part : fit.error_parts)
            part /= d_evidence.power;
        return fit;
    }

private:
    void add_announced()
    {
        d_system.add(d_model.paths, announced_terms(d_model));
        std::vector<int> plane_waves(d_model.paths.size());
        std::iota(plane_waves.begin(), plane_waves.end(), 0);
        d_plane_gram = d_system.gram(plane_waves);
        const RealVector energy = d_plane_gram.diagonal().real();
        d_path_powers.resize(energy.size());
        for (const int path : plane_waves)
            d_path_powers[path] = std::exp2(-d_model.paths[path].level);
        d_path_powers *= d_system.pilots() / std::max(d_path_powers.dot(energy), 1e-9);
        d_expected_noise = std::min(d_path_powers.sum() / d_model.snr, 1.0);
        for (const Term& term : d_system.terms())
            d_priors.push_back(prior_of(d_model, term, d_path_powers[term.path]));

        const RealVector variances = Cholesky(d_plane_gram, 1e-9 * energy).inverse_diagonal();
        d_header.regularised = variances.cwiseProduct(energy).maxCoeff() > most_inflation ||
                               energy.minCoeff() < energy.maxCoeff() / most_inflation;
    }

    /// Takes out what the ends' unequal clocks have done.
    void synchronise(bool common_delay)
    {
        const double drift = remove_phase_drift();
        if (!common_delay)
            return;
        remove_common_delay();
        if (drift != 0)
            check_drift(drift);
        // Each blurs the search for the other, so both are found again if both are there.
        if (d_header.common_delay && remove_phase_drift() != 0) {
            remove_common_delay();
            remove_phase_drift();
        }
    }

    /// While a common delay hid the paths, chance may have passed for a drift, and taking that out
    /// has hidden them for good. So it is put back if the pilots then make more sense.
    void check_drift(double drift)
    {
        const double explained = explained_share();
        if (explained > convincing_share)
            return;
        d_system.remove_drift(-drift);
        remove_common_delay();
        if (explained_share() < explained) {
            d_system.remove_drift(drift);
            remove_common_delay();
        }
    }

    /// Of the pilots, by the announced plane waves.
    double explained_share() const
    {
        const Vector matched = d_system.match(d_system.by_antenna()).head(d_path_powers.size());
        const Cholesky factor(d_plane_gram, d_expected_noise * d_path_powers.cwiseInverse());
        return factor.whiten(matched).squaredNorm() / d_system.pilots();
    }

    double delay_steps() const
    {
        return 1.0 * common_delay_grid(d_model) * d_model.band.subcarriers;
    }

    void remove_common_delay()
    {
        if (d_header.common_delay)
            d_system.remove_delay(-d_header.common_delay / delay_steps());
        const double delay = find_common_delay(d_model, d_system, d_plane_gram, d_path_powers);
        d_header.common_delay = std::lround(delay * delay_steps());
        d_system.remove_delay(d_header.common_delay / delay_steps());
    }

    double remove_phase_drift()
    {
        // The published pilots have a beam for each symbol, so a drift is like any other gains.
        if (d_model.published || d_system.symbols() < 2)
            return 0;
        const double drift = find_phase_drift(d_system, d_plane_gram, d_path_powers);
        if (drift != 0)
            d_system.remove_drift(drift);
        return drift;
    }

    void solve()
    {
        d_posterior = d_model.published && !d_header.regularised
                          ? least_squares(d_system, d_expected_noise)
                          : shrink(d_system, d_expected_noise, d_priors, d_posterior.active);
        d_work += d_posterior.work;
        d_map.update(d_posterior);
    }

    /// Makes paths of the residual's peaks. Returns whether there were any.
    bool add_found()
    {
        if (d_model.published)
            return false;
        const Band& band = d_model.band;
        std::vector<Path> paths;
        std::vector<Term> terms;
        for (const auto& [path, power] : d_map.peaks()) {
            if (d_header.found.size() == max_found)
                break;
            const int index = static_cast<int>(d_system.paths().size() + paths.size());
            for (const Term& term : found_terms(d_model, index)) {
                terms.push_back(term);
                d_priors.push_back(prior_of(d_model, term, power));
            }
            paths.push_back(path);
            d_header.found.push_back(
                {static_cast<int>(std::lround(path.delay * found_grid * band.subcarriers)),
                 static_cast<int>(std::lround(path.direction * found_grid * band.antennas))});
        }
        d_system.add(paths, terms);
        return !paths.empty();
    }

    /// Takes the gains to the report's basis, and judges them.
    void assess()
    {
        const Vector& gains = d_posterior.gains;
        const auto& active = d_posterior.active;
        auto terms = d_system.terms();
        terms.resize(active.empty() ? 0 : active.back() + 1); // The basis is triangular.
        const Matrix gram = channel_gram(d_model, d_system.paths(), terms);
        d_coordinates.setZero(gains.size());
        d_coordinates.head(terms.size()) = report_basis(gram).to_coordinates(gains);

        d_evidence.power = d_coordinates.squaredNorm();
        d_evidence.foreseen = d_coordinates.head(d_model.paths.size()).squaredNorm();
        d_evidence.noise = d_posterior.error(gram);
        d_evidence.unmodelled = d_map.unmodelled_power();
        d_evidence.faintest = d_map.faintest_power();
        d_evidence.pilot_noise = d_posterior.noise;
        d_evidence.expected_pilot_noise = d_expected_noise;
        d_evidence.freedom = d_posterior.freedom;
        d_evidence.found = static_cast<int>(d_header.found.size());
        d_verdict = judge(d_model, expand(d_system.paths(), terms, gains), d_evidence);
        d_header.mismatch = d_verdict.mismatch;
    }

    const Model& d_model;
    double d_power; ///< Of the pilots as they were received.
    PilotSystem d_system;
    ResidualMap d_map;
    Matrix d_plane_gram;      ///< Of the announced paths' plane waves.
    RealVector d_path_powers; ///< Expected of the same.
    std::vector<Prior> d_priors;
    double d_expected_noise = 0, d_work = 0;
    Posterior d_posterior;
    Payload d_header;
    Vector d_coordinates;
    Evidence d_evidence{};
    Verdict d_verdict{};
};

} // namespace

std::vector<std::uint8_t> estimate_gains(const Model& model, const PilotGrid& grid,
                                         const std::complex<float>* weights,
                                         const Complex* received, bool common_delay)
{
    const double power = mean_power(grid, received);
    if (model.paths.empty() || !std::isnormal(power))
        return {};
    const Payload payload =
        quantise(model, Fitter(model, grid, weights, received, power, common_delay).estimate());
    const auto is_zero = [](const Point& point) { return point.ring() == 0; };
    if (std::all_of(payload.points.begin(), payload.points.end(), is_zero))
        return {};
    return encode(model, payload);
}

Fit fit_gains(const Model& model, const PilotGrid& grid, const std::complex<float>* weights,
              const Complex* received, bool common_delay)
{
    const double power = mean_power(grid, received);
    if (model.paths.empty() || !std::isnormal(power))
        return {};
    return Fitter(model, grid, weights, received, power, common_delay).fit();
}

} // namespace gr::fddcsi::downlink
