// SPDX-License-Identifier: GPL-3.0-or-later
// The beams of any array, on a grid of direction cosines and in two stages. The first steers along
// every axis but the first and sums each column; the second steers the columns. That separates a
// panel into rows and columns. In an irregular array each antenna is a column of its own.
#include "estimation/cosine_grid.h"
#include "estimation/peak_search.h"

#include <map>
#include <utility>

namespace gr::fddcsi
{
namespace
{

/// Wavelengths. Antennas this near along the first axis share a column, at a cost of under 0.1 dB.
constexpr double column_width = 0.02;
constexpr std::size_t most_weights = 1 << 24; // 128 MB

class GridSearch : public PeakSearch
{
public:
    GridSearch(const Aperture& aperture, const EstimatorOptions& options)
        : PeakSearch(aperture, options), d_array(aperture.array),
          d_grid(d_array, 1, options.angle_oversampling.value_or(default_angle_oversampling)),
          d_beam_at(d_grid.size(), no_beam)
    {
        for (int axis = 0; axis < d_array.dimensions; ++axis)
            d_worst_grid_loss *=
                sinc_power(d_array.spread[axis] * std::min(d_grid.step[axis] / 2, 1.0));
        sort_into_columns();
        size_sectors();
        const int width = 2 * d_sector_reach[0] + 1,
                  outer = (d_grid.last[0] + width / 2) / width * width;
        for (int first = -outer; first <= outer; first += width)
            for (int index = 0; index < d_grid.size(); index += d_grid.side(0))
                add_fan({first, d_grid.point_at(index)[1], d_grid.point_at(index)[2]});
        for (int offset = 0; offset <= d_sector_reach[0]; ++offset)
            for (const auto& column : d_columns)
                d_column_weights.emplace_back(phasor(column.place * offset * d_grid.step[0]));
        d_inputs.resize(2 * widest_vector * d_antennas.size());
        d_column_sums.resize(2 * widest_vector * d_columns.size());
        d_beam_power.resize(widest_vector * d_points.size());
        d_high_fans.reserve(d_fans.size());
    }

private:
    using Point = CosineGrid::Point;
    /// Stands for each point at which no direction exists. Its power is written but never read.
    static constexpr int no_beam = 0;

    struct Column {
        double place; ///< Along the first axis.
        int end;      ///< In `d_antennas`.
    };
    /// Two beams at the same distance from the centre of their fan, whose weights are conjugates.
    struct Pair {
        int offset, above, below;
    };
    /// The beams of one sector that differ only along the first axis.
    struct Fan {
        const std::vector<int>* shifts;           ///< Of its sector, for each of `d_antennas`.
        std::vector<std::complex<float>> weights; ///< Steer each of `d_antennas` to its centre.
        std::vector<Pair> pairs;
    };

    void sort_into_columns()
    {
        for (int index = 0; index < d_array.polarisations(); ++index) {
            auto antennas = d_array.by_polarisation[index].antennas;
            const auto place = [&](int antenna) { return d_array.places[antenna][0]; };
            std::stable_sort(antennas.begin(), antennas.end(),
                             [&](int a, int b) { return place(a) < place(b); });
            for (int antenna : antennas) {
                if (antenna == antennas.front() ||
                    place(antenna) > d_columns.back().place + column_width)
                    d_columns.push_back({place(antenna), 0});
                d_antennas.push_back(antenna);
                d_columns.back().end = static_cast<int>(d_antennas.size());
            }
            d_column_ends[index + 1] = static_cast<int>(d_columns.size());
        }
    }

    void size_sectors()
    {
        const auto& groups = d_array.by_polarisation;
        const Vector3 extent = d_array.extent(d_antennas),
                      apart = groups.front().offset - groups.back().offset;
        for (int axis = 0; axis < 3; ++axis)
            d_sector_reach[axis] =
                d_grid.last[axis] / sectors_for(extent[axis] + std::abs(apart[axis]));
    }

    /// Whether some direction is nearer to this point than to any other.
    bool holds_a_direction(const Point& point) const
    {
        Vector3 near{}, far{};
        for (int axis = 0; axis < 3; ++axis) {
            near[axis] = std::max(std::abs(point[axis]) - 0.5, 0.0) * d_grid.step[axis];
            far[axis] = (std::abs(point[axis]) + 0.5) * d_grid.step[axis];
        }
        return std::abs(point[0]) <= d_grid.last[0] && length(near) <= 1 &&
               (d_array.dimensions < 3 || length(far) >= 1);
    }

    int add_beam(const Point& point)
    {
        if (!holds_a_direction(point))
            return no_beam;
        d_points.push_back(point);
        return d_beam_at[d_grid.index_of(point)] = static_cast<int>(d_points.size()) - 1;
    }

    void add_fan(const Point& centre)
    {
        Fan fan;
        for (int offset = 0; offset <= d_sector_reach[0]; ++offset) {
            const int above = add_beam({centre[0] + offset, centre[1], centre[2]});
            const int below =
                offset ? add_beam({centre[0] - offset, centre[1], centre[2]}) : no_beam;
            if (above != no_beam || below != no_beam)
                fan.pairs.push_back({offset, above, below});
        }
        if (fan.pairs.empty())
            return;
        CosineGrid::require_searchable(d_fans.size() * d_antennas.size() < most_weights);
        Point sector;
        for (int axis = 0; axis < 3; ++axis) {
            const int width = 2 * d_sector_reach[axis] + 1;
            sector[axis] = static_cast<int>(std::lrint(1.0 * centre[axis] / width)) * width;
        }
        auto& shifts = d_sector_shifts[sector];
        shifts.clear();
        for (const auto& each : d_array.by_polarisation) {
            for (std::size_t done = 0; done < each.antennas.size(); ++done) {
                const Vector3& place = d_array.places[d_antennas[shifts.size()]];
                shifts.push_back(shift_for(d_aperture.squint *
                                           dot(place + each.offset, d_grid.cosines(sector))));
                fan.weights.emplace_back(
                    phasor(dot(place, d_grid.cosines(centre)) - turns_of_shift(shifts.back())) /
                    each.root_share);
            }
        }
        fan.shifts = &shifts;
        d_fans.push_back(std::move(fan));
    }

    void search_rows(int row) override
    {
        simd::dispatch([&](auto tag) {
            using V = simd::VectorOf<decltype(tag)>;
            const auto read = reader<V>(row);
            const std::vector<int>* shifts = nullptr;
            d_high_fans.clear();
            for (const auto& fan : d_fans) {
                if (std::exchange(shifts, fan.shifts) != fan.shifts)
                    for (std::size_t at = 0; at < d_antennas.size(); ++at)
                        read(d_antennas[at], (*shifts)[at])
                            .store(&d_inputs[2 * simd::lanes<V> * at]);
                sum_columns<V>(fan);
                if (simd::largest(form_beams<V>(fan)) > d_floor)
                    d_high_fans.push_back(&fan);
            }
            for (const Fan* fan : d_high_fans)
                for (const auto& pair : fan->pairs)
                    for (int beam : {pair.above, pair.below})
                        offer_beam<V>(row, beam);
        });
    }

    template <typename V>
    void sum_columns(const Fan& fan)
    {
        using Value = simd::Complex<V>;
        const float* const inputs = d_inputs.data();
        const auto* const weights = fan.weights.data();
        float* target = d_column_sums.data();
        int at = 0;
        for (const auto& column : d_columns) {
            Value sum{};
            for (; at < column.end; ++at)
                sum = sum + Value::load(inputs + 2 * simd::lanes<V> * at) * weights[at];
            sum.store(target);
            target += 2 * simd::lanes<V>;
        }
    }

    /// Returns the highest power of each delay.
    template <typename V>
    V form_beams(const Fan& fan)
    {
        using Value = simd::Complex<V>;
        constexpr int lanes = simd::lanes<V>;
        const float* const sums = d_column_sums.data();
        const auto* const all_weights = d_column_weights.data();
        float* const powers = d_beam_power.data();
        const auto ends = d_column_ends;
        const int polarisations = d_array.polarisations(), columns = ends[polarisations];
        V highest{};
        for (const Pair pair : fan.pairs) {
            const auto* const weights = all_weights + pair.offset * columns;
            V above{}, below{};
            for (int polarisation = 0; polarisation < polarisations; ++polarisation) {
                Value even{}, odd{};
                for (int column = ends[polarisation]; column < ends[polarisation + 1]; ++column) {
                    const Value sum = Value::load(sums + 2 * lanes * column);
                    const float cosine = weights[column].real(), sine = weights[column].imag();
                    even = {even.re + sum.re * cosine, even.im + sum.im * cosine};
                    odd = {odd.re - sum.im * sine, odd.im + sum.re * sine};
                }
                above += (even + odd).norm();
                below += (even - odd).norm();
            }
            simd::store(powers + lanes * pair.above, above);
            simd::store(powers + lanes * pair.below, below);
            highest = simd::max(highest, simd::max(above, below));
        }
        return highest;
    }

    template <typename V>
    void offer_beam(int row, int beam)
    {
        const auto powers = [&](int any) {
            return simd::load<V>(&d_beam_power[simd::lanes<V> * any]);
        };
        if (beam == no_beam || simd::largest(powers(beam)) <= d_floor)
            return;
        V rivals{};
        d_grid.for_neighbours(d_points[beam], [&](int index) {
            if (d_beam_at[index] != no_beam)
                rivals = simd::max(rivals, powers(d_beam_at[index]));
        });
        offer(row, d_grid.cosines(d_points[beam]), powers(beam), rivals);
    }

    const ArrayShape& d_array;
    const CosineGrid d_grid;
    std::vector<int> d_beam_at;           ///< For each point of the grid.
    std::vector<Point> d_points{Point{}}; ///< For each beam.
    std::vector<int> d_antennas;          ///< By polarisation, and then by column.
    std::vector<Column> d_columns;
    std::array<int, 3> d_column_ends{}; ///< Zero, and the end of each polarisation's columns.
    std::vector<std::complex<float>> d_column_weights; ///< [offset, column]
    Point d_sector_reach{}; ///< In points, to either side of a sector's centre.
    std::map<Point, std::vector<int>> d_sector_shifts;
    std::vector<Fan> d_fans;

    AlignedVector<float> d_inputs, d_column_sums, d_beam_power;
    std::vector<const Fan*> d_high_fans;
};

} // namespace

std::unique_ptr<PeakSearch> PeakSearch::by_grid(const Aperture& aperture,
                                                const EstimatorOptions& options)
{
    return std::make_unique<GridSearch>(aperture, options);
}

} // namespace gr::fddcsi
