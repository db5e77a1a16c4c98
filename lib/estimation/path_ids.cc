// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/path_ids.h"

#include <algorithm>
#include <optional>

namespace gr::fddcsi
{
namespace
{

constexpr double same_place = 0.5;      // radians, a little over a quarter of a cell
constexpr double longest_move = 1.8;    // radians, one cell
constexpr std::size_t anchor_atoms = 4; // those that may set the common delay

double amplitude_sum(const std::vector<Atom>& atoms)
{
    double sum = 0;
    for (const auto& atom : atoms)
        sum += std::sqrt(std::norm(atom.gain));
    return sum;
}

/// Pairs the atoms off for one common delay. Returns the lesser of the shares of amplitude that
/// were paired in the two lists.
double pair_off(const Aperture& aperture, const std::vector<Atom>& previous, double shift,
                std::vector<Atom>& atoms)
{
    for (auto& atom : atoms)
        atom.id = -1;
    double paired_before = 0, paired_now = 0;
    for (Atom old : previous) {
        old.mu += shift;
        Atom* nearest = nullptr;
        double least = same_place * same_place;
        for (auto& atom : atoms) {
            const double distance = aperture.squared_distance(atom, old);
            if (atom.id < 0 && distance < least)
                nearest = &atom, least = distance;
        }
        if (nearest) {
            nearest->id = old.id;
            paired_before += std::sqrt(std::norm(old.gain));
            paired_now += std::sqrt(std::norm(nearest->gain));
        }
    }
    return std::min(paired_before / amplitude_sum(previous), paired_now / amplitude_sum(atoms));
}

} // namespace

void inherit_ids(const Aperture& aperture, const std::vector<Atom>& previous,
                 std::vector<Atom>& atoms)
{
    double best_share = 0.5;
    std::optional<double> best_shift;
    for (std::size_t index = 0; index < std::min(atoms.size(), anchor_atoms); ++index) {
        for (std::size_t old = 0; old < std::min(previous.size(), 2 * anchor_atoms); ++old) {
            if (std::abs(aperture.angle_radians(wrapped(atoms[index].nu - previous[old].nu))) >
                same_place)
                continue;
            const double shift = atoms[index].mu - previous[old].mu;
            const double share = pair_off(aperture, previous, shift, atoms);
            if (share > best_share)
                best_share = share, best_shift = shift;
        }
    }
    if (best_shift)
        pair_off(aperture, previous, *best_shift, atoms);
    else
        for (auto& atom : atoms)
            atom.id = -1;
}

void release_strayed_ids(const Aperture& aperture, const std::vector<Atom>& previous,
                         std::vector<Atom>& atoms)
{
    for (auto& atom : atoms) {
        const auto old = std::find_if(previous.begin(), previous.end(),
                                      [&](const Atom& other) { return other.id == atom.id; });
        if (old != previous.end() &&
            aperture.squared_distance(atom, *old) > longest_move * longest_move)
            atom.id = -1;
    }
}

} // namespace gr::fddcsi
