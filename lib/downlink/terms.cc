// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/terms.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

// The fit's time grows as the cube of the number of terms.
constexpr std::size_t max_terms = 288;

bool exists(const Model& model, int kind)
{
    return kinds[kind].antenna_degree < model.band.antennas && (kind == 0 || !model.published);
}

} // namespace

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
        for (std::size_t anchor = 0; exists(model, kind) && anchor < model.anchors.size(); ++anchor)
            terms.push_back({static_cast<int>(anchor), kind});

    const auto weakness = [&](const Term& term) {
        return 2 * model.anchors[term.anchor].level -
               expected_steps(term.kind, model.band.antennas);
    };
    const auto spread = [&] { return terms.begin() + model.anchors.size(); };
    while (terms.size() > std::max(max_terms, model.anchors.size())) {
        int weakest = 0;
        for (auto term = spread(); term != terms.end(); ++term)
            weakest = std::max(weakest, weakness(*term));
        const auto is_weakest = [&](const Term& term) { return weakness(term) == weakest; };
        terms.erase(std::remove_if(spread(), terms.end(), is_weakest), terms.end());
    }
    return terms;
}

std::vector<Term> found_terms(const Model& model, int anchor)
{
    std::vector<Term> terms;
    for (int kind = 0; kind < static_cast<int>(kinds.size()); ++kind)
        if (exists(model, kind))
            terms.push_back({anchor, kind});
    return terms;
}

int common_delay_grid(const Model& model)
{
    constexpr int finest = 14;
    return 1 << (model.feedback_bits ? std::min(4 + model.feedback_bits / 64, finest) : finest);
}

} // namespace gr::fddcsi::downlink
