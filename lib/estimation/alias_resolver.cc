// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/alias_resolver.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t most_lobes = 4;    // of delay, on each side; each costs a pass for each path
constexpr double least_lobe_power = 0.4; // what the main lobe may show between the grid's delays
constexpr int most_hops = 4;
constexpr double exact_lobe_power = 0.98;
/// Radians. An alias further than this from any direction that exists, or a mirror image further
/// from its path, has lost over half of its power.
constexpr double farthest_alias = 1;
/// Times the noise: a loss that chance does not make up for, and a win too small to move for.
constexpr double hopeless_loss = 10, least_win = 0.1;
constexpr double rounding = 2e-6; // of a power in single precision
/// The log odds of a path at broadside against one at right angles to it, since antennas face
/// their users. They decide only between aliases that the sounding hardly tells apart.
constexpr double broadside_odds = 4;

/// The positive delays of the highest sidelobes along the delay axis.
std::vector<double> high_delay_lobes(const PathFit& fit)
{
    if (fit.aperture.usable_tones > 0.8 * fit.aperture.tones())
        return {}; // too few tones are missing to raise one
    const int points = 8 * fit.aperture.tones();
    const auto power_at = [&](int point) {
        return std::norm(fit.steering->overlap({}, {1.0 * point / points}, 0).plain());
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
    : d_fit(fit), d_lobes(high_lobes(fit.aperture.array)), d_delay_lobes(high_delay_lobes(fit))
{
    d_aliases.reserve(d_lobes.size() + 1 + 2 * d_delay_lobes.size());
}

bool AliasResolver::has_high_sidelobes() const
{
    return !d_delay_lobes.empty() || (!d_lobes.empty() && d_lobes.back().power < exact_lobe_power);
}

bool AliasResolver::resolve()
{
    const double noise = d_fit.gain_variance();
    bool moved = false;
    for (auto& path : d_fit.paths)
        for (int hops = 0; hops < most_hops && hop(path, noise); ++hops)
            moved = true;
    return moved;
}

void AliasResolver::list_aliases(const FittedPath& path, double noise)
{
    const auto& aperture = d_fit.aperture;
    d_aliases.clear();
    const auto& array = aperture.array;
    const auto list = [&](double delay, const Direction& direction) {
        d_aliases.push_back({delay, direction, {}, path.id});
    };
    const double thinnest = array.spread[std::max(array.dimensions - 1, 0)];
    // On a rim or a sphere, the path may itself have been pulled away from where it belongs.
    const bool was_pulled = path.direction.outward != 0 || array.dimensions == 3;
    for (const auto& lobe : d_lobes) {
        Vector3 cosines = path.direction.cosines + lobe.change;
        std::fill(cosines.begin() + array.dimensions, cosines.end(), 0);
        if (const double outside = length(cosines) - 1;
            (array.dimensions == 3 ? std::abs(outside) : outside) * thinnest > farthest_alias)
            continue;
        // One just past the rim may still win, if squint or noise pays for pulling it back.
        const Direction direction = array.nearest(cosines);
        const double beyond = array.radians(direction.cosines - cosines);
        const double mismatch = array.radians(lobe.change) * aperture.squint * aperture.tone_spread;
        const double loss = beyond * beyond - mismatch * mismatch - (1 - lobe.power) - rounding;
        if (beyond < farthest_alias && (was_pulled || path.power() * loss <= hopeless_loss * noise))
            list(path.delay, direction);
    }
    if (const auto [x, y, z] = path.direction.cosines;
        array.dimensions == 3 && 2 * std::abs(z) * thinnest < farthest_alias)
        list(path.delay, array.nearest({x, y, -z}));
    for (double lobe : d_delay_lobes)
        for (double delay : {path.delay - lobe, path.delay + lobe})
            list(delay, path.direction);
}

double AliasResolver::handicap(const FittedPath& path, double noise) const
{
    const auto& array = d_fit.aperture.array;
    if (array.is_uniform_line())
        return 0; // its search already starts from the alias nearest to broadside
    const double off_broadside = 1 + array.to_world(path.direction.cosines)[2];
    return broadside_odds * off_broadside * (noise + rounding * path.power());
}

bool AliasResolver::hop(FittedPath& path, double noise)
{
    list_aliases(path, noise);
    if (d_aliases.empty())
        return false;
    d_fit.subtract(path, -1);
    const auto best_near = [&](const FittedPath& start) {
        return d_fit.polished(start, d_fit.correlate(start));
    };
    const auto merit = [&](const FittedPath& any) { return any.power() - handicap(any, noise); };
    const double margin = rounding * path.power();
    double to_beat = merit(best_near(path)) + margin + least_win * noise;
    bool moved = false;
    for (const auto& alias : d_aliases) {
        if (const FittedPath rival = best_near(alias); merit(rival) > to_beat) {
            path = rival;
            to_beat = merit(rival) + margin;
            moved = true;
        }
    }
    d_fit.subtract(path);
    return moved;
}

} // namespace gr::fddcsi
