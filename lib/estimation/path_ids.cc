// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/path_ids.h"

#include <algorithm>
#include <optional>

namespace gr::fddcsi
{
namespace
{

constexpr double same_place = 0.5;       // radians, a little over a quarter of a cell
constexpr double longest_move = 1.8;     // radians, one cell
constexpr std::size_t leading_paths = 4; // those that may set the common delay
constexpr double least_share = 0.5; // of the amplitude; with less found again, the scene is new

double amplitude_sum(const std::vector<FittedPath>& paths)
{
    double sum = 0;
    for (const auto& path : paths)
        sum += std::sqrt(path.power());
    return sum;
}

/// Pairs the paths off for one common delay. Returns the lesser of the shares of amplitude that
/// were paired in the two lists.
double pair_off(const Aperture& aperture, const std::vector<FittedPath>& previous, double shift,
                std::vector<FittedPath>& paths)
{
    for (auto& path : paths)
        path.id = -1;
    double paired_before = 0, paired_now = 0;
    for (FittedPath old : previous) {
        old.delay += shift;
        FittedPath* nearest = nullptr;
        double least = same_place * same_place;
        for (auto& path : paths) {
            const double distance = aperture.squared_distance(path, old);
            if (path.id < 0 && distance < least)
                nearest = &path, least = distance;
        }
        if (nearest) {
            nearest->id = old.id;
            paired_before += std::sqrt(old.power());
            paired_now += std::sqrt(nearest->power());
        }
    }
    return std::min(paired_before / amplitude_sum(previous), paired_now / amplitude_sum(paths));
}

} // namespace

void inherit_ids(const Aperture& aperture, const std::vector<FittedPath>& previous,
                 std::vector<FittedPath>& paths)
{
    double best_share = least_share;
    std::optional<double> best_shift;
    for (std::size_t index = 0; index < std::min(paths.size(), leading_paths); ++index) {
        for (std::size_t old = 0; old < std::min(previous.size(), 2 * leading_paths); ++old) {
            if (aperture.angle_radians(paths[index].direction, previous[old].direction) >
                same_place)
                continue;
            const double shift = paths[index].delay - previous[old].delay;
            const double share = pair_off(aperture, previous, shift, paths);
            if (share > best_share)
                best_share = share, best_shift = shift;
        }
    }
    if (best_shift)
        pair_off(aperture, previous, *best_shift, paths);
    else
        for (auto& path : paths)
            path.id = -1;
}

void release_strayed_ids(const Aperture& aperture, const std::vector<FittedPath>& previous,
                         std::vector<FittedPath>& paths)
{
    for (auto& path : paths) {
        const auto old = std::find_if(previous.begin(), previous.end(),
                                      [&](const FittedPath& other) { return other.id == path.id; });
        if (old != previous.end() &&
            aperture.squared_distance(path, *old) > longest_move * longest_move)
            path.id = -1;
    }
}

} // namespace gr::fddcsi
