// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/alias_resolver.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::fddcsi
{
namespace
{

constexpr double most_turns = 32;
constexpr std::size_t most_lobes = 4; // on each side
constexpr double least_lobe_power = 0.4;
constexpr int most_hops = 4;

/// The positive mu of the highest sidelobes along the delay axis.
std::vector<double> high_delay_lobes(const PathFit& fit)
{
    if (fit.aperture.usable_tones > 0.8 * fit.aperture.tones())
        return {}; // too few tones are missing to raise one
    const int points = 8 * fit.aperture.tones();
    const auto power_at = [&](int point) {
        return std::norm(fit.overlaps({}, {1.0 * point / points, 0, {}}).plain);
    };
    std::vector<std::pair<float, double>> lobes;
    float before = power_at(0), here = power_at(1);
    for (int point = 1; point <= points / 2; ++point) {
        const float after = power_at(point + 1);
        if (here > least_lobe_power && here > before && here >= after)
            lobes.emplace_back(
                here, (point + 0.5 * (after - before) / (2 * here - before - after)) / points);
        before = std::exchange(here, after);
    }
    std::sort(lobes.rbegin(), lobes.rend());
    std::vector<double> places;
    for (std::size_t index = 0; index < std::min(lobes.size(), most_lobes); ++index)
        places.push_back(lobes[index].second);
    return places;
}

} // namespace

AliasResolver::AliasResolver(PathFit& fit)
    : d_fit(fit), d_turns(fit.aperture.antennas > 1
                              ? static_cast<int>(std::min(2 * fit.aperture.max_nu + 1, most_turns))
                              : 0),
      d_delay_lobes(high_delay_lobes(fit))
{
    d_aliases.reserve(2 * (d_turns + d_delay_lobes.size()));
}

bool AliasResolver::resolve()
{
    const double noise = d_fit.gain_variance();
    bool moved = false;
    for (auto& atom : d_fit.atoms)
        for (int hops = 0; hops < most_hops && hop(atom, noise); ++hops)
            moved = true;
    return moved;
}

void AliasResolver::list_aliases(const Atom& atom, double noise)
{
    const auto& aperture = d_fit.aperture;
    d_aliases.clear();
    const double squint_mismatch = aperture.angle_radians(aperture.squint * aperture.tone_spread);
    for (int turn = -d_turns; turn <= d_turns; ++turn) {
        Atom alias = atom;
        alias.nu += turn;
        // One just past endfire may still win, if squint or noise pays for pulling it back.
        const double beyond = aperture.angle_radians(std::abs(alias.nu) - aperture.max_nu);
        const double loss = std::norm(atom.gain) * (beyond * beyond - std::pow(squint_mismatch, 2));
        if (turn != 0 && (beyond < 0 || (beyond < 1 && loss < 10 * noise)))
            d_aliases.push_back(aperture.moved(alias, 0, 0));
    }
    for (double lobe : d_delay_lobes)
        for (double mu : {atom.mu - lobe, atom.mu + lobe})
            d_aliases.push_back({mu, atom.nu, {}, atom.id});
}

bool AliasResolver::hop(Atom& atom, double noise)
{
    list_aliases(atom, noise);
    if (d_aliases.empty())
        return false;
    d_fit.subtract(atom, -1);
    const auto best_near = [&](const Atom& start) {
        return d_fit.polished(start, d_fit.correlate(start));
    };
    double to_beat = std::norm(best_near(atom).gain) * (1 + 2e-6) + 0.1 * noise;
    bool moved = false;
    for (const auto& alias : d_aliases) {
        if (const Atom rival = best_near(alias); std::norm(rival.gain) > to_beat) {
            atom = rival;
            to_beat = std::norm(rival.gain) * (1 + 2e-6);
            moved = true;
        }
    }
    d_fit.subtract(atom);
    return moved;
}

} // namespace gr::fddcsi
