// SPDX-License-Identifier: GPL-3.0-or-later
// For a polynomial f, Σ f(k) z^k over a ≤ k < b is F(b) - F(a), where F(k) = z^k Σ c_j f⁽ʲ⁾(k) and
// the c_j are the Taylor coefficients of 1 / (z e^t - 1).
#include "downlink/ramp_products.h"

#include "model/tiled_channel.h"

namespace gr::fddcsi::downlink
{

namespace
{

// In resolution cells. The closed form cancels badly for delays that are closer than this.
constexpr double least_distance = 0.5;
// An edge costs about as much as summing this many tones.
constexpr int tones_per_edge = 16;

/// For each power of the place in the band, up to that in a product of two shapes.
using Moments = std::array<Complex, 2 * degrees - 1>;

/// Where a run of usable tones starts, or the first tone after one.
struct Edge {
    int subcarrier;
    double sign;
};

std::vector<Edge> edges_of(const Band& band)
{
    std::vector<Edge> edges;
    for (int subcarrier = 0; subcarrier <= band.subcarriers; ++subcarrier) {
        const bool usable = subcarrier < band.subcarriers && band.mask[subcarrier];
        if (usable != (edges.size() % 2 == 1))
            edges.push_back({subcarrier, usable ? -1.0 : 1.0});
    }
    return edges;
}

/// Σ place^p · z^k over the tones, from the same with signs over the edges.
Moments sum_between(const Moments& at_edges, Complex z, double place_step)
{
    Moments taylor, moments{};
    taylor[0] = 1.0 / (z - 1.0);
    for (std::size_t order = 1; order < taylor.size(); ++order) {
        Complex sum = 0;
        for (std::size_t lower = 0; lower < order; ++lower)
            sum = (sum + taylor[lower]) * (1.0 / (order - lower));
        taylor[order] = -z * taylor[0] * sum;
    }
    for (std::size_t power = 0; power < moments.size(); ++power) {
        double derivative = 1;
        for (std::size_t order = 0; order <= power; derivative *= (power - order++) * place_step)
            moments[power] += taylor[order] * derivative * at_edges[power - order];
    }
    return moments;
}

/// Multiplies out the Legendre polynomials of `BandShapes`.
Products products_of(const Moments& m)
{
    return {{m[0], std::sqrt(3.0) * m[1], 3.0 * m[2], std::sqrt(1.25) * (3.0 * m[2] - m[0]),
             std::sqrt(3.75) * (3.0 * m[3] - m[1]), 1.25 * (9.0 * m[4] - 6.0 * m[2] + m[0])}};
}

} // namespace

Correlations ramp_products(const Band& band, const std::vector<Path>& paths)
{
    const Tones tones = Tones::usable(band);
    const std::vector<Edge> edges = edges_of(band);
    const bool few_edges = tones_per_edge * static_cast<int>(edges.size()) < tones.size();
    const int first = edges.front().subcarrier, span = edges.back().subcarrier - first;

    std::vector<Row> ramps(paths.size());
    const auto ramp = [&](std::size_t path) -> const Row& {
        if (ramps[path].empty())
            ramps[path] = tones.ramp(0, paths[path].delay);
        return ramps[path];
    };
    const auto closed_form = [&](double apart) {
        Moments at_edges{};
        for (const auto [subcarrier, sign] : edges) {
            Complex value = sign * phasor(apart * (subcarrier - band.subcarriers / 2));
            for (Complex& moment : at_edges) {
                moment += value;
                value *= (2.0 * (subcarrier - first) + 1) / span - 1;
            }
        }
        return products_of(sum_between(at_edges, phasor(apart), 2.0 / span));
    };

    Correlations products(paths.size());
    for (std::size_t left = 0; left < paths.size(); ++left)
        for (std::size_t right = 0; right <= left; ++right) {
            const double apart = std::remainder(paths[left].delay - paths[right].delay, 1);
            if (few_edges && std::abs(apart) * span > least_distance)
                products[left].push_back(closed_form(apart));
            else if (left && right == left) // Each path's own products are the same.
                products[left].push_back(products[0][0]);
            else
                products[left].push_back(tones.correlate(ramp(left), ramp(right)));
        }
    return products;
}

} // namespace gr::fddcsi::downlink
