// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/lobes.h"

#include "estimation/cosine_grid.h"
#include "model/tiled_channel.h"

namespace gr::fddcsi
{
namespace
{

/// The coarse search loses about a third of a path's power between its beams, so it does not
/// mistake a lower lobe for the main one.
constexpr double least_power = 0.5;
constexpr double least_grid_power = 0.25; // what such a lobe shows between points, in any array
constexpr std::size_t most_lobes = 128;   // each may cost a pass for each path
constexpr double most_line_turns = 32;
constexpr double same_lobe = 0.5; // radians
constexpr int climbing_steps = 8;

/// The squared overlap of two directions that differ by each point of the grid.
std::vector<float> pattern(const ArrayShape& array, const CosineGrid& grid)
{
    const int side = grid.side(0);
    std::vector<std::complex<float>> ramps, sums(side);
    for (const auto& place : array.places)
        for (int point = -grid.last[0]; point <= grid.last[0]; ++point)
            ramps.emplace_back(phasor(place[0] * point * grid.step[0]));
    std::vector<float> powers(grid.size());
    for (int first = 0; first < grid.size(); first += side) {
        Vector3 across = grid.cosines(grid.point_at(first));
        across[0] = 0;
        for (const auto& each : array.by_polarisation) {
            std::fill(sums.begin(), sums.end(), 0.0f);
            for (int antenna : each.antennas) {
                const std::complex<float> weight(phasor(dot(array.places[antenna], across)));
                for (int point = 0; point < side; ++point)
                    sums[point] += weight * ramps[static_cast<std::size_t>(antenna) * side + point];
            }
            for (int point = 0; point < side; ++point)
                powers[first + point] +=
                    std::norm(sums[point]) /
                    static_cast<float>(each.antennas.size() * array.antennas());
        }
    }
    return powers;
}

/// Newton's method, with the curvature of the main lobe, which no other exceeds.
Lobe climb(const ArrayShape& array, const CosineGrid& grid, Vector3 change)
{
    double power = 0;
    for (int step = 0; step < climbing_steps; ++step) {
        Vector3 slope{};
        power = 0;
        for (const auto& each : array.by_polarisation) {
            std::complex<double> sum, moments[3];
            for (int antenna : each.antennas) {
                const auto term = phasor(dot(array.places[antenna], change));
                sum += term;
                for (int axis = 0; axis < 3; ++axis)
                    moments[axis] += two_pi * array.places[antenna][axis] * term;
            }
            const double scale = 1 / static_cast<double>(each.antennas.size() * array.antennas());
            power += scale * std::norm(sum);
            for (int axis = 0; axis < 3; ++axis)
                slope[axis] -= scale * (std::conj(sum) * moments[axis]).imag();
        }
        for (int axis = 0; axis < 3; ++axis)
            if (grid.last[axis] > 0)
                change[axis] += slope[axis] / std::pow(array.spread[axis], 2);
    }
    return {change, power};
}

std::vector<Lobe> lobes_of_line(double spacing)
{
    std::vector<Lobe> lobes;
    for (int turn = 1; spacing > 0 && turn <= std::min(2 * spacing + 1, most_line_turns); ++turn)
        for (int sign : {-1, 1})
            lobes.push_back({{sign * turn / spacing}, 1});
    return lobes;
}

} // namespace

std::vector<Lobe> high_lobes(const ArrayShape& array)
{
    if (array.is_uniform_line())
        return lobes_of_line(*array.line_spacing);
    const CosineGrid grid(array, 2, 2);
    const auto powers = pattern(array, grid);
    std::vector<Lobe> found;
    for (int index = 0; index < grid.size(); ++index) {
        if (powers[index] < least_grid_power)
            continue;
        bool is_peak = true;
        grid.for_neighbours(grid.point_at(index),
                            [&](int next) { is_peak &= powers[index] >= powers[next]; });
        if (is_peak)
            found.push_back(climb(array, grid, grid.cosines(grid.point_at(index))));
    }
    const auto order = [](const Lobe& lobe) {
        return std::pair(-std::round(100 * lobe.power), length(lobe.change));
    };
    std::stable_sort(found.begin(), found.end(),
                     [&](const Lobe& a, const Lobe& b) { return order(a) < order(b); });
    std::vector<Lobe> lobes;
    for (const auto& lobe : found) {
        if (lobe.power < least_power || lobes.size() == most_lobes)
            break;
        const auto is_same = [&](const Lobe& other) {
            return array.radians(lobe.change - other.change) < same_lobe;
        };
        if (!is_same({}) && std::none_of(lobes.begin(), lobes.end(), is_same))
            lobes.push_back(lobe);
    }
    return lobes;
}

} // namespace gr::fddcsi
