// SPDX-License-Identifier: GPL-3.0-or-later
// One lattice spacing serves every coordinate and each point is entropy coded, so that bits fall
// as reverse water-filling would share them. A point gets none if it is not worth their price.
#include "downlink/quantiser.h"

namespace gr::fddcsi::downlink
{

namespace
{

// The distortion that one more bit saves at high rate, in squared lattice spacings: 5/36 · ln 2.
constexpr double fair_price = 0.1;

// With no budget, rounding may add this share to the error, which is 0.17 dB.
constexpr double negligible_share = 0.04;
// The rest of the error is a rougher guess than the noise, so it counts up to this many times that.
constexpr double most_error_over_noise = 3;
// Noiseless pilots get no more bits than this error needs.
constexpr double least_nmse = 1e-9;
// Beyond this ring a point's neighbours cost about the same bits, so the nearest is best.
constexpr int last_weighed_ring = 4;
// From the spacing at which everything rounds to zero down to the finest that the shells hold.
constexpr int spacing_range = 68;

struct Trial {
    Payload payload;
    double distortion = 0, bits = 0;
};

class Quantiser
{
public:
    Quantiser(const Model& model, const Estimate& estimate)
        : d_model(model), d_estimate(estimate), d_power(estimate.coordinates.squaredNorm())
    {
        double levels = 0;
        for (const Path& path : model.paths)
            levels += std::exp2(-path.level);
        d_top_steps = to_steps(d_power / levels);
    }

    double power() const { return d_power; }

    /// Minimises distortion plus `price` times bits, both in squared spacings.
    Trial run(int spacing, double price) const
    {
        Trial trial{d_estimate.header};
        Payload& payload = trial.payload;
        payload.spacing = spacing;
        payload.top_power =
            std::clamp<int>(std::lround((d_top_steps - spacing) / Payload::top_power_steps), 0,
                            Payload::most_top_power);
        choose_points(trial, price);
        const double nmse = (trial.distortion + d_estimate.error) / (d_power + d_estimate.error);
        payload.accuracy = std::clamp<int>(std::lround(-to_steps(std::max(nmse, least_nmse))), 0,
                                           Payload::most_accuracy);
        trial.bits += header_bits(d_model, payload);
        return trial;
    }

private:
    struct Choice {
        Point point;
        double distortion, bits;
    };

    static Choice choose_point(std::complex<double> value, int expected, double price)
    {
        const auto weigh = [&](Point point) {
            BitCounter counter;
            code_point(counter, point, expected);
            return Choice{point, std::norm(value - point.value()), counter.bits()};
        };
        Choice best = weigh(Point::nearest(value));
        const auto consider = [&](Point point) {
            const Choice other = weigh(point);
            if (other.distortion + price * other.bits < best.distortion + price * best.bits)
                best = other;
        };
        if (const int ring = best.point.ring(); ring > 0 && ring <= last_weighed_ring) {
            consider({});
            if (ring > 1)
                consider(Point::nearest(value * (1 - 0.5 / ring)));
        }
        return best;
    }

    /// Found paths come last in the basis, so cutting them off projects them onto the rest.
    void choose_points(Trial& trial, double price) const
    {
        Payload& payload = trial.payload;
        const auto& terms = d_estimate.terms;
        const double unit = from_steps(payload.spacing), scale = 1 / std::sqrt(unit);
        const int announced = static_cast<int>(d_model.paths.size());
        Predictor predictor(d_model, payload.top_power);
        double distortion = 0, bits = 0, best_cost = INFINITY;
        std::size_t kept_points = 0, kept_found = 0;
        const auto consider_cut = [&](std::size_t points, std::size_t found) {
            const double cut = d_estimate.coordinates.tail(terms.size() - points).squaredNorm();
            if (const double cost = distortion + cut / unit + price * bits; cost < best_cost) {
                best_cost = cost;
                kept_points = points;
                kept_found = found;
                trial.distortion = distortion * unit + cut;
                trial.bits = bits;
            }
        };
        for (std::size_t index = 0; index < terms.size(); ++index) {
            const Term& term = terms[index];
            if (term.path >= announced && term.kind == 0) {
                consider_cut(index, term.path - announced);
                bits += found_bits(d_model, payload.found[term.path - announced]);
            }
            const Choice choice = choose_point(d_estimate.coordinates[index] * scale,
                                               predictor.expected(term), price);
            predictor.update(term, choice.point);
            payload.points.push_back(choice.point);
            distortion += choice.distortion;
            bits += choice.bits;
        }
        consider_cut(terms.size(), payload.found.size());
        payload.points.resize(kept_points);
        payload.found.resize(kept_found);
    }

    const Model& d_model;
    const Estimate& d_estimate;
    double d_power, d_top_steps;
};

/// The least value above `fails` and up to `holds` for which a rising test holds.
template <typename Test>
int first_holding(int fails, int holds, Test test)
{
    while (holds - fails > 1) {
        const int middle = fails + (holds - fails) / 2;
        (test(middle) ? holds : fails) = middle;
    }
    return holds;
}

} // namespace

Payload quantise(const Model& model, const Estimate& estimate)
{
    const Quantiser quantiser(model, estimate);
    if (!(quantiser.power() > 0))
        return {};
    const int limit = Payload::spacings / 2 - 1;
    const int coarsest =
        std::clamp<int>(std::lround(to_steps(quantiser.power())) + 4, -limit, limit);
    const int finest = std::max(coarsest - spacing_range, -limit);

    const double error = std::min(estimate.error, most_error_over_noise * estimate.noise);
    const double negligible = negligible_share * std::max(error, least_nmse * quantiser.power());
    const int enough =
        first_holding(finest, coarsest + 1,
                      [&](int spacing) {
                          return quantiser.run(spacing, fair_price).distortion > negligible;
                      }) -
        1;
    const double budget = 8.0 * payload_limit(model) - 0.01;
    if (const Trial trial = quantiser.run(enough, fair_price); trial.bits <= budget)
        return trial.payload;

    Trial best{{}, quantiser.power()};
    const auto fits = [&](int spacing, double price) {
        const Trial trial = quantiser.run(spacing, price);
        if (trial.bits <= budget && trial.distortion < best.distortion)
            best = trial;
        return trial.bits <= budget;
    };
    const int fitting =
        first_holding(enough, coarsest + 1, [&](int spacing) { return fits(spacing, fair_price); });
    // Spacings are coarse steps: the price takes up the bits between them, in quarter octaves.
    for (int spacing = std::max(fitting - 3, finest); spacing <= std::min(fitting + 1, limit);
         ++spacing)
        first_holding(-12, 20,
                      [&](int step) { return fits(spacing, fair_price * std::exp2(step / 4.0)); });
    return best.payload;
}

} // namespace gr::fddcsi::downlink
