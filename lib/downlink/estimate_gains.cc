// SPDX-License-Identifier: GPL-3.0-or-later
// The user's side: the clocks, the gains, the paths that the uplink missed, the verdict.
#include "downlink/basis.h"
#include "downlink/common_delay.h"
#include "downlink/phase_drift.h"
#include "downlink/quantiser.h"
#include "downlink/residual_map.h"
#include "downlink/verdict.h"

namespace gr::fddcsi::downlink
{

namespace
{

constexpr int search_rounds = 4;
// Least squares counts as ill-conditioned once overlap multiplies a gain's variance by this.
constexpr double most_inflation = 1e3;

/// Where first-degree terms are absent, so are the second-degree ones.
int parent_kind(int kind)
{
    const auto [tone_degree, antenna_degree] = kinds[kind];
    return tone_degree + antenna_degree < 2 ? -1 : antenna_degree ? 2 : 1;
}

/// The fit of pilots that were scaled to unit mean power.
class Fit
{
public:
    Fit(const Model& model, PilotSystem& system, const std::complex<float>* weights)
        : d_model(model), d_system(system), d_anchors(model.anchors), d_map(model, system, weights)
    {
        system.add(d_anchors, announced_terms(model));
        const Eigen::Index count = d_anchors.size();
        const Matrix plane_gram = system.gram().topLeftCorner(count, count);
        const RealVector energy = plane_gram.diagonal().real();
        d_powers.resize(count);
        for (Eigen::Index anchor = 0; anchor < count; ++anchor)
            d_powers[anchor] = std::exp2(-d_anchors[anchor].level);
        d_powers *= system.pilots() / std::max(d_powers.dot(energy), 1e-9);
        d_expected_noise = std::min(d_powers.sum() / model.snr, 1.0);
        add_priors();

        const RealVector variances = Cholesky(plane_gram, 1e-9 * energy).inverse_diagonal();
        d_header.regularised = variances.cwiseProduct(energy).maxCoeff() > most_inflation ||
                               energy.minCoeff() < energy.maxCoeff() / most_inflation;
    }

    /// Takes out what the ends' unequal clocks have done.
    void synchronise(bool common_delay)
    {
        remove_phase_drift();
        if (!common_delay)
            return;
        remove_common_delay();
        // Each blurs the search for the other, so both are found again if both are there.
        if (d_header.common_delay && remove_phase_drift()) {
            remove_common_delay();
            remove_phase_drift();
        }
    }

    Estimate estimate()
    {
        solve();
        for (int round = 0; !d_model.published && round < search_rounds && add_found(); ++round)
            solve();

        const auto& terms = d_system.terms();
        const Matrix gram = channel_gram(d_model, d_anchors, terms);
        const Vector coordinates = report_basis(gram).to_coordinates(d_posterior.gains);
        Evidence evidence;
        evidence.power = coordinates.squaredNorm();
        evidence.foreseen = coordinates.head(d_model.anchors.size()).squaredNorm();
        evidence.noise = d_posterior.error(d_system.gram(), gram);
        evidence.unmodelled = d_map.unmodelled_power(d_anchors);
        evidence.faintest = d_map.faintest_power();
        evidence.pilot_noise = d_posterior.noise;
        evidence.expected_pilot_noise = d_expected_noise;
        evidence.freedom = d_posterior.freedom;
        const Verdict verdict =
            judge(d_model, expand(d_anchors, terms, d_posterior.gains), evidence);
        d_header.mismatch = verdict.mismatch;
        return {d_header, terms, coordinates, verdict.error, evidence.noise};
    }

private:
    void remove_common_delay()
    {
        const double steps = 1.0 * common_delay_grid(d_model) * d_model.band.subcarriers;
        if (d_header.common_delay)
            d_system.remove_delay(-d_header.common_delay / steps);
        d_header.common_delay = std::lround(find_common_delay(d_model, d_system, d_powers) * steps);
        d_system.remove_delay(d_header.common_delay / steps);
    }

    bool remove_phase_drift()
    {
        // With a beam for each symbol, a drift cannot be told from the gains.
        if (d_model.published || d_system.symbols() < 2)
            return false;
        const double drift = find_phase_drift(d_system, d_powers);
        if (drift != 0)
            d_system.remove_drift(drift);
        return drift != 0;
    }

    void add_priors()
    {
        const auto& terms = d_system.terms();
        const int announced = static_cast<int>(d_model.anchors.size()), families = kinds.size();
        for (std::size_t index = d_priors.size(); index < terms.size(); ++index) {
            const auto [anchor, kind] = terms[index];
            const double power =
                d_powers[anchor] * from_steps(expected_steps(kind, d_model.band.antennas));
            if (anchor >= announced) // Its place is rough, so it needs its spread terms more.
                d_priors.push_back(
                    {kind ? 2 * power : power, families + 1 + kind, -1, kind ? 0.3 : 0.02});
            else if (kind)
                d_priors.push_back({power, kind, parent_kind(kind), 0.4});
            else if (d_anchors[anchor].ambiguous)
                d_priors.push_back({power, families, -1, 0.5});
            else
                d_priors.push_back({power, 0, -1, 0.02});
        }
    }

    void solve()
    {
        const NormalEquations equations{d_system.gram(), d_system.matched(), d_system.pilots(),
                                        d_expected_noise};
        d_posterior = d_model.published && !d_header.regularised ? least_squares(equations)
                                                                 : shrink(equations, d_priors);
        d_map.update(d_posterior);
    }

    /// Makes anchors of the residual's peaks. Returns whether there were any.
    bool add_found()
    {
        const Band& band = d_model.band;
        std::vector<Term> terms;
        for (const auto& [anchor, power] : d_map.peaks()) {
            if (d_header.found.size() == max_found)
                break;
            const auto more = found_terms(d_model, static_cast<int>(d_anchors.size()));
            terms.insert(terms.end(), more.begin(), more.end());
            d_anchors.push_back(anchor);
            d_powers.conservativeResize(d_anchors.size());
            d_powers[d_powers.size() - 1] = power;
            d_header.found.push_back(
                {static_cast<int>(std::lround(anchor.per_tone * found_grid * band.subcarriers)),
                 static_cast<int>(std::lround(anchor.per_antenna * found_grid * band.antennas))});
        }
        d_system.add(d_anchors, terms);
        add_priors();
        return !terms.empty();
    }

    const Model& d_model;
    PilotSystem& d_system;
    std::vector<Anchor> d_anchors;
    RealVector d_powers; ///< Expected of each anchor.
    std::vector<Prior> d_priors;
    double d_expected_noise;
    Posterior d_posterior;
    ResidualMap d_map;
    Payload d_header;
};

} // namespace

std::vector<std::uint8_t> estimate_gains(const Model& model, const PilotGrid& grid,
                                         const std::complex<float>* weights,
                                         const Complex* received, bool common_delay)
{
    const double power = Eigen::Map<const Vector>(received, grid.size()).squaredNorm() /
                         std::max<double>(grid.size(), 1);
    if (model.anchors.empty() || !std::isnormal(power))
        return {};
    PilotSystem system(model, grid, weights, received, 1 / std::sqrt(power));
    Fit fit(model, system, weights);
    fit.synchronise(common_delay);
    Estimate estimate = fit.estimate();
    estimate.coordinates *= std::sqrt(power);
    estimate.error *= power;
    estimate.noise *= power;
    const Payload payload = quantise(model, estimate);
    const auto is_zero = [](const Point& point) { return point.ring() == 0; };
    if (std::all_of(payload.points.begin(), payload.points.end(), is_zero))
        return {};
    return encode(model, payload);
}

} // namespace gr::fddcsi::downlink
