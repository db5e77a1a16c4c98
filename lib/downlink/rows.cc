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
    return simd::dispatch([&](auto) {
        Block sum{};
        for (std::size_t block = 0; block < left.size(); ++block)
            sum = add_matched(sum, left[block], right[block]);
        return total(sum);
    });
}

Tones::Tones(const Band& band, std::vector<int> subcarriers)
    : d_band_size(band.subcarriers), d_subcarriers(std::move(subcarriers)),
      d_shapes(blocks() * degrees), d_even(blocks())
{
    d_stride = size() > 1 ? subcarrier(1) - subcarrier(0) : 0;
    for (int first = 0; first + block_tones <= size(); first += block_tones) {
        bool even = true;
        for (int lane = 1; lane < block_tones; ++lane)
            even &= subcarrier(first + lane) - subcarrier(first) == lane * d_stride;
        d_even[first / block_tones] = even;
    }

    int first = 0, last = band.subcarriers - 1;
    while (!band.mask[first])
        ++first;
    while (!band.mask[last])
        --last;
    const double scale = 1.0 / (last - first + 1);
    for (int tone = 0; tone < size(); ++tone) {
        // Held past the usable tones, where a polynomial would grow without bound.
        const double place = (2 * std::clamp(subcarrier(tone), first, last) - first - last) * scale;
        Lanes* shapes = &d_shapes[tone / block_tones * degrees];
        shapes[0][tone % block_tones] = 1;
        shapes[1][tone % block_tones] = std::sqrt(3.0) * place;
        shapes[2][tone % block_tones] = std::sqrt(1.25) * (3 * place * place - 1);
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

Row Tones::ramp(double turns, double per_tone) const
{
    // The product of two short tables costs far less than a sine for each tone.
    constexpr unsigned run = 32;
    const auto fine = powers(1, phasor(-per_tone), run);
    const auto coarse = powers(phasor(d_band_size / 2 * per_tone - turns), phasor(-per_tone * run),
                               d_band_size / run + 1);
    const auto at = [&](unsigned index) { return coarse[index / run] * fine[index % run]; };
    Row row(blocks());
    simd::dispatch([&](auto) {
        Block pattern;
        const Complex step = phasor(-per_tone * d_stride), square = step * step;
        const Complex lanes[] = {1, step, square, square * step};
        for (int lane = 0; lane < block_tones; ++lane)
            set(pattern, lane, lanes[lane]);
        for (int block = 0, first = 0; first < size(); ++block, first += block_tones)
            if (d_even[block])
                row[block] = pattern * broadcast(at(subcarrier(first)));
            else
                for (int lane = 0; lane < std::min(block_tones, size() - first); ++lane)
                    set(row[block], lane, at(subcarrier(first + lane)));
    });
    return row;
}

Tones::Products Tones::correlate(const Row& left, const Row& right) const
{
    return simd::dispatch([&](auto) {
        Block flat{}, slope{}, bow{}, slope_slope{}, slope_bow{}, bow_bow{};
        const std::size_t stride = blocks();
        for (std::size_t block = 0; block < stride; ++block) {
            Block matched{};
            for (std::size_t index = block; index < left.size(); index += stride)
                matched = add_matched(matched, left[index], right[index]);
            const Lanes &first = shape(1, block), &second = shape(2, block);
            flat = flat + matched;
            slope = slope + matched * first;
            bow = bow + matched * second;
            slope_slope = slope_slope + matched * (first * first);
            slope_bow = slope_bow + matched * (first * second);
            bow_bow = bow_bow + matched * (second * second);
        }
        return Products{{{total(flat), total(slope), total(bow)},
                         {total(slope), total(slope_slope), total(slope_bow)},
                         {total(bow), total(slope_bow), total(bow_bow)}}};
    });
}

ArrayShapes array_shapes(int antennas)
{
    const double square = 1.0 * antennas * antennas, variance = (square - 1) / 12;
    const double slope = antennas > 1 ? 1 / std::sqrt(variance) : 0;
    const double bow = antennas > 2 ? 1 / std::sqrt(variance * (square - 4) / 15) : 0;
    ArrayShapes shapes(antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const double place = antenna - (antennas - 1) / 2.0;
        shapes[antenna] = {1, slope * place, bow * (place * place - variance)};
    }
    return shapes;
}

PlaneWave::PlaneWave(const Model& model, const Tones& tones, const Anchor& anchor)
    : d_step(tones.ramp(anchor.per_antenna, anchor.per_antenna * squint(model)))
{
    const double turns = -(model.band.antennas / 2) * anchor.per_antenna;
    d_first = tones.ramp(turns, anchor.per_tone + turns * squint(model));
}

std::vector<Complex> steering(int antennas, double per_antenna)
{
    return powers(phasor(antennas / 2 * per_antenna), phasor(-per_antenna), antennas);
}

Tones::Products correlate(const ArrayShapes& shapes, const std::vector<Complex>& left,
                          const std::vector<Complex>& right)
{
    Tones::Products products{};
    const double scale = 1.0 / shapes.size();
    for (std::size_t antenna = 0; antenna < shapes.size(); ++antenna) {
        const Complex matched = std::conj(left[antenna]) * right[antenna] * scale;
        for (int a = 0; a < degrees; ++a)
            for (int b = 0; b < degrees; ++b)
                products[a][b] += matched * (shapes[antenna][a] * shapes[antenna][b]);
    }
    return products;
}

} // namespace gr::fddcsi::downlink
