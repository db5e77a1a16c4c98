// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/terms.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi::downlink
{

namespace
{

// The time that the report's basis takes grows as the cube of the number of terms.
constexpr std::size_t max_terms = 288;

bool exists(const Model& model, int kind)
{
    return kinds[kind].antenna_degree < model.band.antennas && (kind == 0 || !model.published);
}

} // namespace

BandShapes::BandShapes(const Band& band) : d_last(band.subcarriers - 1)
{
    while (!band.mask[d_first])
        ++d_first;
    while (!band.mask[d_last])
        --d_last;
}

std::array<double, degrees> BandShapes::at(int subcarrier) const
{
    // Held past the usable tones, where a polynomial would grow without bound.
    const double place =
        (2.0 * std::clamp(subcarrier, d_first, d_last) - d_first - d_last) / (d_last - d_first + 1);
    return {1, std::sqrt(3.0) * place, std::sqrt(1.25) * (3 * place * place - 1)};
}

ArrayShapes array_shapes(int antennas)
{
    const double square = 1.0 * antennas * antennas, variance = (square - 1) / 12;
    const double slope = antennas > 1 ? 1 / std::sqrt(variance) : 0;
    const double bow = antennas > 2 ? 1 / std::sqrt(variance * (square - 4) / 15) : 0;
    ArrayShapes shapes(antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const double place = antenna - (antennas - 1) / 2.0;
        shapes[antenna] = {1, slope * place, bow * (place * place - variance)};
    }
    return shapes;
}

int expected_steps(int kind, int antennas)
{
    // A cluster fills more of a narrower beam, until the uplink starts to resolve it.
    const int angle = antennas < 8 ? -20 : antennas < 16 ? -17 : antennas < 32 ? -14 : -11;
    const int steps[] = {0, -11, angle, -19, angle - 6, angle - 9};
    return steps[kind];
}

std::vector<Term> announced_terms(const Model& model)
{
    std::vector<Term> terms;
    for (int kind = 0; kind < static_cast<int>(kinds.size()); ++kind)
        for (std::size_t path = 0; exists(model, kind) && path < model.paths.size(); ++path)
            terms.push_back({static_cast<int>(path), kind});

    const auto weakness = [&](const Term& term) {
        return 2 * model.paths[term.path].level - expected_steps(term.kind, model.band.antennas);
    };
    const auto spread = [&] { return terms.begin() + model.paths.size(); };
    while (terms.size() > std::max(max_terms, model.paths.size())) {
        int weakest = 0;
        for (auto term = spread(); term != terms.end(); ++term)
            weakest = std::max(weakest, weakness(*term));
        const auto is_weakest = [&](const Term& term) { return weakness(term) == weakest; };
        terms.erase(std::remove_if(spread(), terms.end(), is_weakest), terms.end());
    }
    return terms;
}

std::vector<Term> found_terms(const Model& model, int path)
{
    std::vector<Term> terms;
    for (int kind = 0; kind < static_cast<int>(kinds.size()); ++kind)
        if (exists(model, kind))
            terms.push_back({path, kind});
    return terms;
}

int common_delay_grid(const Model& model)
{
    constexpr int finest = 14;
    return 1 << (model.feedback_bits ? std::min(4 + model.feedback_bits / 64, finest) : finest);
}

} // namespace gr::fddcsi::downlink
