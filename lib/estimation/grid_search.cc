// SPDX-License-Identifier: GPL-3.0-or-later
// The beams of any array, on a grid of direction cosines and in two stages. The first steers along
// every axis but the first and sums each column; the second steers the columns. That separates a
// panel into rows and columns. In an irregular array each antenna is a column of its own.
// Mirror images share the second stage's work: columns either side of the array's centre, and beams
// either side of a fan's.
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
constexpr int pairs_at_once = 3;              // their sums fill the processor's registers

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
        for (int first = 0; first <= d_sector_reach[0]; first += pairs_at_once)
            for (const auto& column : d_columns)
                for (int offset = first; offset < first + pairs_at_once; ++offset)
                    d_column_weights.emplace_back(
                        phasor(column.distance * offset * d_grid.step[0]));
        d_inputs.resize(2 * widest_vector * d_antennas.size());
        d_column_sums.resize(4 * widest_vector * d_columns.size());
        d_beam_power.resize(widest_vector * d_points.size());
        d_high_fans.reserve(d_fans.size());
    }

private:
    using Point = CosineGrid::Point;
    /// Stands for each point at which no direction exists. Its power is written but never read.
    static constexpr int no_beam = 0;

    /// The antennas at one distance from the centre along the first axis, on either side.
    struct Column {
        double distance;
        int negative_end, end; ///< In `d_antennas`, where those on the negative side come first.
    };
    /// Pairs of beams at the same distance above and below the centre of their fan.
    struct Pairs {
        int first_offset;
        std::array<int, pairs_at_once> above, below;
    };
    /// The beams of one sector that differ only along the first axis.
    struct Fan {
        const std::vector<int>* shifts;           ///< Of its sector, for each of `d_antennas`.
        std::vector<std::complex<float>> weights; ///< Steer each of `d_antennas` to its centre.
        std::vector<Pairs> pairs;
    };

    void sort_into_columns()
    {
        for (int index = 0; index < d_array.polarisations(); ++index) {
            auto antennas = d_array.by_polarisation[index].antennas;
            const auto place = [&](int antenna) { return d_array.places[antenna][0]; };
            const auto distance = [&](int antenna) { return std::abs(place(antenna)); };
            std::stable_sort(antennas.begin(), antennas.end(),
                             [&](int a, int b) { return distance(a) < distance(b); });
            for (auto first = antennas.begin(), last = first; first != antennas.end();
                 first = last) {
                const double nearest = distance(*first);
                last = std::find_if(first, antennas.end(), [&](int any) {
                    return distance(any) > nearest + column_width;
                });
                const auto positive =
                    std::stable_partition(first, last, [&](int any) { return place(any) < 0; });
                const auto negative_end = static_cast<int>(d_antennas.size() + (positive - first));
                d_antennas.insert(d_antennas.end(), first, last);
                d_columns.push_back({nearest, negative_end, static_cast<int>(d_antennas.size())});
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
        for (int first = 0; first <= d_sector_reach[0]; first += pairs_at_once) {
            const auto before = d_points.size();
            Pairs pairs{first, {}, {}};
            for (int offset = first;
                 offset <= std::min(first + pairs_at_once - 1, d_sector_reach[0]); ++offset) {
                pairs.above[offset - first] = add_beam({centre[0] + offset, centre[1], centre[2]});
                if (offset > 0)
                    pairs.below[offset - first] =
                        add_beam({centre[0] - offset, centre[1], centre[2]});
            }
            if (d_points.size() > before)
                fan.pairs.push_back(pairs);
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
                const V highest =
                    d_array.polarisations() == 1 ? form_beams<V, 1>(fan) : form_beams<V, 2>(fan);
                if (simd::largest(highest) > d_floor)
                    d_high_fans.push_back(&fan);
            }
            for (const Fan* fan : d_high_fans)
                for (const auto& pairs : fan->pairs)
                    for (int beam = 0; beam < 2 * pairs_at_once; ++beam)
                        offer_beam<V>(row, (beam % 2 ? pairs.below : pairs.above)[beam / 2]);
        });
    }

    /// Gives each column the sum of its two sides, and j times their difference.
    template <typename V>
    void sum_columns(const Fan& fan)
    {
        using Value = simd::Complex<V>;
        const float* input = d_inputs.data();
        const auto *const weights = fan.weights.data(), *weight = weights;
        const auto sum_until = [&](int end) {
            V re_re{}, im_im{}, re_im{}, im_re{};
            for (; weight != weights + end; ++weight, input += 2 * simd::lanes<V>) {
                const Value value = Value::load(input);
                re_re += value.re * weight->real();
                im_im += value.im * weight->imag();
                re_im += value.re * weight->imag();
                im_re += value.im * weight->real();
            }
            return Value{re_re - im_im, re_im + im_re};
        };
        float* target = d_column_sums.data();
        for (const Column column : d_columns) {
            const Value negative = sum_until(column.negative_end), positive = sum_until(column.end);
            (positive + negative).store(target);
            Value{negative.im - positive.im, positive.re - negative.re}.store(target +
                                                                              2 * simd::lanes<V>);
            target += 4 * simd::lanes<V>;
        }
    }

    /// Returns the highest power of each delay.
    template <typename V, int Polarisations>
    V form_beams(const Fan& fan)
    {
        using Value = simd::Complex<V>;
        constexpr int lanes = simd::lanes<V>;
        const float* const sums = d_column_sums.data();
        const auto* const all_weights = d_column_weights.data();
        float* const powers = d_beam_power.data();
        const auto ends = d_column_ends;
        V highest{};
        for (const Pairs& pairs : fan.pairs) {
            const auto* weights = all_weights + pairs.first_offset * ends[Polarisations];
            V above[pairs_at_once]{}, below[pairs_at_once]{};
            for (int polarisation = 0; polarisation < Polarisations; ++polarisation) {
                Value even[pairs_at_once]{}, odd[pairs_at_once]{};
                for (int column = ends[polarisation]; column < ends[polarisation + 1];
                     ++column, weights += pairs_at_once) {
                    const Value sum = Value::load(sums + 4 * lanes * column);
                    for (int pair = 0; pair < pairs_at_once; ++pair)
                        even[pair] = even[pair] + sum * (weights[pair].real() - V{});
                    const Value difference = Value::load(sums + 4 * lanes * column + 2 * lanes);
                    for (int pair = 0; pair < pairs_at_once; ++pair)
                        odd[pair] = odd[pair] + difference * (weights[pair].imag() - V{});
                }
                for (int pair = 0; pair < pairs_at_once; ++pair) {
                    above[pair] += (even[pair] + odd[pair]).norm();
                    below[pair] += (even[pair] - odd[pair]).norm();
                }
            }
#pragma GCC unroll pairs_at_once
            for (int pair = 0; pair < pairs_at_once; ++pair) {
                simd::store(powers + lanes * pairs.above[pair], above[pair]);
                simd::store(powers + lanes * pairs.below[pair], below[pair]);
                highest = simd::max(highest, simd::max(above[pair], below[pair]));
            }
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
    std::vector<std::complex<float>> d_column_weights; ///< [first offset, column, pair]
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
