// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/vector3.h"

#include <gnuradio/fddcsi/band.h>

#include <algorithm>
#include <optional>

namespace gr::fddcsi
{

/// The way that a wave travels, and the ways in which a fit may turn it.
struct Direction {
    Vector3 cosines{}; ///< A unit vector, along the axes of an `ArrayShape`.
    /// Changes of the cosines that each turn the antennas' phases by one radian RMS, and that do
    /// so independently of each other.
    std::array<Vector3, 2> tangents{};
    /// At the rim of what a line or a plane sees, the sign of a step along the last tangent that
    /// would leave it. Otherwise 0.
    int outward = 0;
};

/// An array along its own axes: first those that it extends along, longest first, and then the
/// one towards which the directions that it cannot tell apart are resolved. Lengths are in
/// wavelengths.
class ArrayShape
{
public:
    /// The antennas of one polarisation.
    struct Polarisation {
        std::vector<int> antennas;
        Vector3 offset{};      ///< Of their centre from the array's.
        double root_share = 1; ///< The square root of their share of all antennas.
    };

    ArrayShape(const Band& band, double wavelength);

    int antennas() const { return static_cast<int>(places.size()); }
    int polarisations() const { return static_cast<int>(by_polarisation.size()); }
    /// How many angles of a direction the array measures.
    int angles() const { return std::min(dimensions, 2); }
    /// Whether it has one polarisation, and the same step from each antenna to the next.
    bool is_uniform_line() const { return line_spacing.has_value(); }

    /// The direction that exists and whose phases are nearest to those of `cosines`.
    Direction nearest(Vector3 cosines) const;
    /// `direction` after steps along its tangents.
    Direction turned(const Direction& direction, double first, double second) const;
    /// The RMS phase in radians that a change of the cosines causes.
    double radians(const Vector3& change) const { return length(scaled(change, spread)); }
    /// The mean place of some antennas, and the sides of the box that holds them.
    Vector3 middle(const std::vector<int>& antennas) const;
    Vector3 extent(const std::vector<int>& antennas) const;
    /// The same vector along a row, up a column and towards broadside.
    Vector3 to_world(const Vector3& cosines) const;
    Vector3 from_world(const Vector3& vector) const;

    int dimensions = 0; ///< 0 for one place, 1 for a line, 2 for a plane, otherwise 3.
    Vector3 spread{};   ///< Radians of RMS phase for each unit of a cosine.
    Vector3 centre{};   ///< From the origin of the positions.
    /// Of each antenna, from the centre of its polarisation, which decouples gain and direction.
    std::vector<Vector3> places;
    std::vector<Polarisation> by_polarisation;
    std::optional<double> line_spacing; ///< Of a uniform line; 0 for one antenna.

private:
    void choose_axes();
    Vector3 onto_sphere(Vector3 cosines) const;
    Direction with_tangents(const Vector3& cosines, bool on_rim) const;

    std::array<Vector3, 3> d_axes{};
};

} // namespace gr::fddcsi
