// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/array_shape.h"

#include <stdexcept>

namespace gr::fddcsi
{

/// Evenly spaced points along each axis of an array, out to some cosine on either side of zero.
class CosineGrid
{
public:
    using Point = std::array<int, 3>;

    /// With `oversampling` points to a beamwidth. Throws std::invalid_argument if they are too
    /// many to visit.
    CosineGrid(const ArrayShape& array, double reach, int oversampling)
    {
        double points = 1;
        for (int axis = 0; axis < array.dimensions; ++axis) {
            step[axis] = beamwidth / oversampling / array.spread[axis];
            const double count = std::floor(reach / step[axis] + 0.5);
            points *= 2 * count + 1;
            require_searchable(points <= most_points && points * array.antennas() <= most_work);
            last[axis] = static_cast<int>(count);
        }
    }

    static void require_searchable(bool holds)
    {
        if (!holds)
            throw std::invalid_argument(
                "the array is too many wavelengths across to search its directions; "
                "check that its positions are in metres, or lower the oversampling");
    }

    int side(int axis) const { return 2 * last[axis] + 1; }
    int size() const { return side(0) * side(1) * side(2); }
    /// Axis 0 runs fastest.
    int index_of(const Point& point) const
    {
        return ((point[2] + last[2]) * side(1) + point[1] + last[1]) * side(0) + point[0] + last[0];
    }
    Point point_at(int index) const
    {
        return {index % side(0) - last[0], index / side(0) % side(1) - last[1],
                index / side(0) / side(1) - last[2]};
    }
    Vector3 cosines(const Point& point) const
    {
        return {point[0] * step[0], point[1] * step[1], point[2] * step[2]};
    }
    /// Calls `visit(index)` for each of the up to six points next to `point`.
    template <typename Visit>
    void for_neighbours(const Point& point, const Visit& visit) const
    {
        for (int axis = 0; axis < 3; ++axis) {
            for (int sign : {-1, 1}) {
                Point next = point;
                next[axis] += sign;
                if (std::abs(next[axis]) <= last[axis])
                    visit(index_of(next));
            }
        }
    }

    Vector3 step{};
    Point last{};

private:
    static constexpr double beamwidth = 1.8138; ///< Radians of RMS phase: 2π / √12.
    /// These keep the tables within about 200 MB, and building them within seconds.
    static constexpr double most_points = 1 << 23, most_work = 4e9;
};

} // namespace gr::fddcsi
