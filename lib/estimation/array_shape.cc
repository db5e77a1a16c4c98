// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/array_shape.h"

#include "estimation/principal_axes.h"
#include "model/tiled_channel.h"

namespace gr::fddcsi
{
namespace
{

/// Radians RMS. Ignoring an extent, or an unevenness, that turns phases by less costs -60 dB.
constexpr double negligible_phase = 1e-3;
/// A thinner axis has its tangents scaled as if it had this spread, or a step of a fraction of a
/// radian would cross the whole sphere.
constexpr double least_tangent_spread = 0.25;
/// Where an array cannot tell, a wave is taken to come from in front; failing that from a positive
/// angle; failing that from above.
constexpr Vector3 preferred_directions[] = {{0, 0, -1}, {1, 0, 0}, {0, -1, 0}};
/// On the horizon of a nearly flat array no tangent leads inwards, so a fit starts this far off
/// it: in cosine, and in radians of phase, whichever is less.
constexpr double horizon_cosine = 0.1, horizon_phase = 0.02;

/// The step from each place to the next, if they all are the same.
std::optional<Vector3> common_step(const std::vector<Vector3>& places)
{
    const double steps = std::max<double>(places.size() - 1, 1);
    const Vector3 step = 1 / steps * (places.back() - places.front());
    for (std::size_t index = 0; index < places.size(); ++index)
        if (two_pi * length(places[index] - places.front() - index * step) > negligible_phase)
            return std::nullopt;
    return step;
}

} // namespace

ArrayShape::ArrayShape(const Band& band, double wavelength)
{
    by_polarisation.resize(2);
    for (int antenna = 0; antenna < band.antennas; ++antenna) {
        places.push_back(1 / wavelength * band.position_of(antenna));
        by_polarisation[band.polarisation_of(antenna)].antennas.push_back(antenna);
        centre = centre + 1.0 / band.antennas * places.back();
    }
    if (by_polarisation.back().antennas.empty())
        by_polarisation.pop_back();
    for (auto& each : by_polarisation) {
        const Vector3 own_centre = middle(each.antennas);
        each.offset = own_centre - centre;
        each.root_share = std::sqrt(1.0 * each.antennas.size() / band.antennas);
        for (int antenna : each.antennas)
            places[antenna] = places[antenna] - own_centre;
    }
    choose_axes();
    centre = from_world(centre);
    for (auto& each : by_polarisation)
        each.offset = from_world(each.offset);
    for (auto& place : places) {
        place = from_world(place);
        std::fill(place.begin() + dimensions, place.end(), 0);
    }
}

void ArrayShape::choose_axes()
{
    const auto spread_along = [&](const Vector3& axis) {
        double squares = 0;
        for (const auto& place : places)
            squares += std::pow(dot(place, axis), 2);
        return two_pi * std::sqrt(squares / antennas());
    };
    if (const auto step = common_step(places); step && polarisations() == 1) {
        line_spacing = length(*step);
        if (*line_spacing > 0)
            d_axes[dimensions++] = unit(*step);
    } else {
        for (const auto& axis : principal_axes(places))
            if (spread_along(axis) > negligible_phase)
                d_axes[dimensions++] = axis;
    }
    for (int axis = 0; axis < dimensions; ++axis)
        spread[axis] = spread_along(d_axes[axis]);
    if (dimensions == 3) {
        if (dot(d_axes[2], preferred_directions[0]) < 0)
            d_axes[2] = -1 * d_axes[2];
        return;
    }
    for (Vector3 normal : preferred_directions) {
        for (int axis = 0; axis < dimensions; ++axis)
            normal = normal - dot(normal, d_axes[axis]) * d_axes[axis];
        if (length(normal) > negligible_phase) {
            d_axes[dimensions] = unit(normal);
            return;
        }
    }
}

Vector3 ArrayShape::middle(const std::vector<int>& antennas) const
{
    Vector3 sum{};
    for (int antenna : antennas)
        sum = sum + places[antenna];
    return 1.0 / static_cast<double>(antennas.size()) * sum;
}

Vector3 ArrayShape::extent(const std::vector<int>& antennas) const
{
    Vector3 sides{};
    for (int axis = 0; axis < 3; ++axis) {
        const auto [low, high] =
            std::minmax_element(antennas.begin(), antennas.end(),
                                [&](int a, int b) { return places[a][axis] < places[b][axis]; });
        sides[axis] = places[*high][axis] - places[*low][axis];
    }
    return sides;
}

Vector3 ArrayShape::to_world(const Vector3& cosines) const
{
    return cosines[0] * d_axes[0] + cosines[1] * d_axes[1] + cosines[2] * d_axes[2];
}

Vector3 ArrayShape::from_world(const Vector3& vector) const
{
    return {dot(vector, d_axes[0]), dot(vector, d_axes[1]), dot(vector, d_axes[2])};
}

Direction ArrayShape::nearest(Vector3 cosines) const
{
    if (dimensions == 3) {
        cosines = onto_sphere(cosines);
        const double least = std::min(horizon_cosine, horizon_phase / spread[2]);
        cosines[2] = std::copysign(std::max(std::abs(cosines[2]), least), cosines[2]);
        return with_tangents(unit(cosines), false);
    }
    std::fill(cosines.begin() + dimensions, cosines.end(), 0);
    const double left = 1 - dot(cosines, cosines);
    if (left > 1e-12) {
        cosines[dimensions] = std::sqrt(left);
        return with_tangents(cosines, false);
    }
    return with_tangents(
        dimensions == 1 ? Vector3{std::copysign(1, cosines[0])} : onto_sphere(cosines), true);
}

Vector3 ArrayShape::onto_sphere(Vector3 cosines) const
{
    cosines[2] += cosines[2] < 0 ? -1e-9 : 1e-9; // from the plane itself, both sides are as near
    // The nearest unit vector has the components w·c / (w + λ), where w is the squared spread.
    // Newton's method on 1 / length reaches the multiplier λ from below without overshooting.
    const Vector3 weights = scaled(spread, spread), pull = scaled(weights, cosines);
    const double least = *std::min_element(weights.begin(), weights.begin() + dimensions);
    double raised = 0; // λ + least, which keeps its precision near zero
    for (int axis = 0; axis < dimensions; ++axis)
        raised = std::max(raised, std::abs(pull[axis]) - (weights[axis] - least));
    Vector3 result{};
    for (int iteration = 0; iteration < 40; ++iteration) {
        double slope = 0;
        for (int axis = 0; axis < dimensions; ++axis) {
            if (pull[axis] == 0)
                continue;
            const double divisor = weights[axis] - least + raised;
            result[axis] = pull[axis] / divisor;
            slope += result[axis] * result[axis] / divisor;
        }
        const double size = length(result);
        if (size < 1 + 1e-7)
            break;
        raised += (size - 1) * size * size / slope;
    }
    return unit(result);
}

Direction ArrayShape::with_tangents(const Vector3& cosines, bool on_rim) const
{
    Direction direction{cosines};
    auto& [first, second] = direction.tangents;
    if (dimensions == 1) {
        first[0] = 1 / spread[0];
        direction.outward = on_rim ? static_cast<int>(cosines[0]) : 0;
    }
    if (dimensions < 2)
        return direction;
    if (dimensions == 3) {
        first = cross(cosines, std::abs(cosines[0]) < 0.7 ? Vector3{1, 0, 0} : Vector3{0, 1, 0});
        second = cross(cosines, first);
    } else if (on_rim) {
        direction = {cosines, {{{-cosines[1], cosines[0], 0}, cosines}}, 1};
    } else {
        first[0] = second[1] = 1;
    }
    Vector3 weights;
    for (int axis = 0; axis < 3; ++axis)
        weights[axis] = std::pow(std::max(spread[axis], least_tangent_spread), 2);
    const auto inner = [&](const Vector3& a, const Vector3& b) {
        return dot(a, scaled(weights, b));
    };
    first = 1 / std::sqrt(inner(first, first)) * first;
    second = second - inner(first, second) * first;
    second = 1 / std::sqrt(inner(second, second)) * second;
    return direction;
}

Direction ArrayShape::turned(const Direction& direction, double first, double second) const
{
    const Vector3 cosines =
        direction.cosines + first * direction.tangents[0] + second * direction.tangents[1];
    return dimensions == 3 ? with_tangents(onto_sphere(cosines), false) : nearest(cosines);
}

} // namespace gr::fddcsi
