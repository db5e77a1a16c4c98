// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/rows.h"

#include "model/tiled_channel.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// Rows are correlated this much at a time, so that a hundred of them stay in the cache.
constexpr int cached_blocks = 128;

std::vector<Complex> powers(Complex first, Complex ratio, int count)
{
    std::vector<Complex> values(count);
    for (Complex& value : values) {
        value = first;
        first *= ratio;
    }
    return values;
}

double squint(const Model& model)
{
    return model.narrowband ? 0 : model.band.subcarrier_spacing / model.band.carrier;
}

} // namespace

Complex inner(const Row& left, const Row& right)
{
    return simd::dispatch([&](auto) { return total(dot(left.data(), right.data(), left.size())); });
}

Tones::Tones(const Band& band, std::vector<int> subcarriers)
    : d_band_size(band.subcarriers), d_subcarriers(std::move(subcarriers)),
      d_shapes(blocks() * degrees), d_even(blocks())
{
    d_stride = size() > 1 ? subcarrier(1) - subcarrier(0) : 0;
    for (int first = 0; first + block_lanes <= size(); first += block_lanes) {
        bool even = true;
        for (int lane = 1; lane < block_lanes; ++lane)
            even &= subcarrier(first + lane) - subcarrier(first) == lane * d_stride;
        d_even[first / block_lanes] = even;
    }

    const BandShapes shapes(band);
    for (int tone = 0; tone < size(); ++tone) {
        const auto values = shapes.at(subcarrier(tone));
        for (int degree = 0; degree < degrees; ++degree)
            d_shapes[tone / block_lanes * degrees + degree][tone % block_lanes] = values[degree];
    }
}

Tones Tones::all(const Band& band)
{
    std::vector<int> subcarriers(band.subcarriers);
    std::iota(subcarriers.begin(), subcarriers.end(), 0);
    return {band, std::move(subcarriers)};
}

Tones Tones::usable(const Band& band)
{
    std::vector<int> subcarriers;
    subcarriers.reserve(band.subcarriers);
    for (int subcarrier = 0; subcarrier < band.subcarriers; ++subcarrier)
        if (band.mask[subcarrier])
            subcarriers.push_back(subcarrier);
    return {band, std::move(subcarriers)};
}

Row Tones::ramp(double turns, double delay) const
{
    // The product of two short tables costs far less than a sine for each tone.
    constexpr unsigned run = 32;
    const auto fine = powers(1, phasor(-delay), run);
    const auto coarse = powers(phasor(d_band_size / 2 * delay - turns), phasor(-delay * run),
                               d_band_size / run + 1);
    const auto at = [&](unsigned index) { return coarse[index / run] * fine[index % run]; };
    Row row(blocks());
    simd::dispatch([&](auto) {
        Block pattern;
        const Complex step = phasor(-delay * d_stride), square = step * step;
        const Complex lanes[] = {1, step, square, square * step};
        for (int lane = 0; lane < block_lanes; ++lane)
            set(pattern, lane, lanes[lane]);
        for (int block = 0, first = 0; first < size(); ++block, first += block_lanes)
            if (d_even[block])
                row[block] = pattern * broadcast(at(subcarrier(first)));
            else
                for (int lane = 0; lane < std::min(block_lanes, size() - first); ++lane)
                    set(row[block], lane, at(subcarrier(first + lane)));
    });
    return row;
}

// Only an inline function is built anew for each instruction set in a shared library.
inline void Tones::add_products(const Row& left, const Row& right, int first_block, int end_block,
                                Products& products) const
{
    const std::size_t repeats = left.size() / blocks();
    Block flat{}, slope{}, bow{}, slope_bow{}, bow_bow{};
    const auto add = [&](int block, const Block& matched) {
        const Lanes &first = shape(1, block), &second = shape(2, block);
        flat = flat + matched;
        slope = slope + matched * first;
        bow = bow + matched * second;
        slope_bow = slope_bow + matched * (first * second);
        bow_bow = bow_bow + matched * (second * second);
    };
    if (repeats == 1)
        for (int block = first_block; block < end_block; ++block)
            add(block, left[block].conj() * right[block]);
    else
        for (int block = first_block; block < end_block; ++block)
            add(block, dot(&left[block * repeats], &right[block * repeats], repeats));
    // The square of the first Legendre polynomial is a sum of the other two.
    const Block slope_slope = flat + bow * broadcast(2 / std::sqrt(5.0));
    int place = 0;
    for (const Block& sum : {flat, slope, slope_slope, bow, slope_bow, bow_bow})
        products.sums[place++] += total(sum);
}

Products Tones::correlate(const Row& left, const Row& right) const
{
    Products products;
    simd::dispatch([&](auto) { add_products(left, right, 0, blocks(), products); });
    return products;
}

void Tones::correlate(const std::vector<Row>& rows, Correlations& known) const
{
    const std::size_t first_new = known.size();
    while (known.size() < rows.size())
        known.emplace_back(known.size() + 1);
    if (rows.empty())
        return;
    const int stretch = std::max<int>(cached_blocks / (rows[0].size() / blocks()), 1);
    simd::dispatch([&](auto) {
        for (int block = 0; block < blocks(); block += stretch)
            for (std::size_t left = first_new; left < rows.size(); ++left)
                for (std::size_t right = 0; right <= left; ++right)
                    add_products(rows[left], rows[right], block,
                                 std::min(block + stretch, blocks()), known[left][right]);
    });
}

PathResponse::PathResponse(const Model& model, const Tones& tones, const Path& path)
    : d_antennas(model.band.antennas),
      d_step(tones.ramp(path.direction, path.direction * squint(model)))
{
    const double turns = -(model.band.antennas / 2) * path.direction;
    d_first = tones.ramp(turns, path.delay + turns * squint(model));
}

Gains PathResponse::match(const Tones& tones, const ArrayShapes& shapes, const Row& values) const
{
    return simd::dispatch([&](auto) {
        Block sums[kinds.size()]{};
        const Block* next = values.data();
        for (int block = 0; block < tones.blocks(); ++block) {
            Block by_degree[degrees]{}, value = d_first[block];
            for (const auto& shape : shapes) {
                const Block matched = value.conj() * *next++;
                by_degree[0] = by_degree[0] + matched;
                by_degree[1] = by_degree[1] + matched * broadcast(shape[1]);
                by_degree[2] = by_degree[2] + matched * broadcast(shape[2]);
                value = value * d_step[block];
            }
#pragma GCC unroll 6
            for (std::size_t kind = 0; kind < kinds.size(); ++kind)
                sums[kind] = sums[kind] + by_degree[kinds[kind].antenna_degree] *
                                              tones.shape(kinds[kind].tone_degree, block);
        }
        Gains gains;
        std::transform(sums, sums + kinds.size(), gains.begin(), total);
        return gains;
    });
}

std::vector<Complex> steering(int antennas, double direction)
{
    return powers(phasor(antennas / 2 * direction), phasor(-direction), antennas);
}

Products correlate(const ArrayShapes& shapes, const std::vector<Complex>& left,
                   const std::vector<Complex>& right)
{
    Products products = simd::dispatch([&](auto) {
        Complex flat, slope, slope_slope, bow, slope_bow, bow_bow;
        for (std::size_t antenna = 0; antenna < shapes.size(); ++antenna) {
            const Complex matched = std::conj(left[antenna]) * right[antenna];
            const double first = shapes[antenna][1], second = shapes[antenna][2];
            const Complex sloped = matched * first, bowed = matched * second;
            flat += matched;
            slope += sloped;
            slope_slope += sloped * first;
            bow += bowed;
            slope_bow += sloped * second;
            bow_bow += bowed * second;
        }
        return Products{{flat, slope, slope_slope, bow, slope_bow, bow_bow}};
    });
    for (Complex& sum : products.sums)
        sum *= 1.0 / shapes.size();
    return products;
}

} // namespace gr::fddcsi::downlink
