// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels for any array. Each antenna has a delay of its own, so they run along the tones.
#include "model/simd_phasor.h"
#include "model/tiled_channel.h"

namespace gr::fddcsi
{
namespace
{

using simd::Complex;
using simd::lanes;
using simd::VectorOf;

constexpr int tile_tones = TiledChannel::tile_tones;
/// Two vectors of tones at once hide the latency of the recurrences.
constexpr int ways = 2;
/// A recurrence starts afresh after this many tiles, while its rounding is still below -100 dB.
constexpr int run_tiles = 32;

template <typename V>
V lane_numbers()
{
    V numbers{};
    for (int lane = 0; lane < lanes<V>; ++lane)
        numbers[lane] = static_cast<float>(lane);
    return numbers;
}

/// A path of unit gain on one antenna (or its conjugate, for `sign` = 1), as its values from tone
/// `first` on and its ratio from each tile to the next.
template <typename V>
struct Recurrence {
    Complex<V> values[ways], ratio;

    void start(const AntennaPath& path, int first, double sign)
    {
        const auto turns = [sign](double any) { return static_cast<float>(sign * wrapped(any)); };
        const V ramp = lane_numbers<V>() * turns(path.delay);
        for (int way = 0; way < ways; ++way)
            values[way] =
                simd::phasors(ramp + turns(path.phase + path.delay * (first + way * lanes<V>)));
        ratio = simd::phasors(V{} + turns(tile_tones * path.delay));
    }
};

/// The tiles of one antenna lie too far apart for the processor to see them coming.
void prefetch_next_antenna(const float* cell)
{
    __builtin_prefetch(cell + TiledChannel::cell_floats);
    __builtin_prefetch(cell + TiledChannel::cell_floats + tile_tones);
}

/// Calls `visit(antenna, first tile, tiles, first tone within a tile)` to cover the matrix.
template <typename V, typename Visit>
void for_each_run(const TiledChannel& channel, const Visit& visit)
{
    const int tiles = channel.tiles(), runs = (tiles + run_tiles - 1) / run_tiles;
    for (int run = 0; run < runs; ++run) {
        const int first = run * tiles / runs, count = (run + 1) * tiles / runs - first;
        for (int antenna = 0; antenna < channel.antennas(); ++antenna)
            for (int part = 0; part < tile_tones; part += ways * lanes<V>)
                visit(antenna, first, count, part);
    }
}

} // namespace

template <std::size_t Count>
void TiledChannel::assign_sum(const TiledChannel& base,
                              const std::array<const AntennaPath*, Count>& paths, int origin_tone)
{
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        const std::size_t stride = offset(1, 0);
        for_each_run<V>(*this, [&](int antenna, int tile, int count, int part) {
            const int tone = tile * tile_tones + part;
            Recurrence<V> terms[Count];
            for (std::size_t path = 0; path < Count; ++path) {
                terms[path].start(paths[path][antenna], tone - origin_tone, -1);
                for (auto& value : terms[path].values)
                    value = value * paths[path][antenna].gain;
            }
            const float *source = base.cell(tile, antenna) + part, *weights = &d_weights[tone];
            float* target = cell(tile, antenna) + part;
            for (; count > 0; --count, source += stride, target += stride, weights += tile_tones) {
                prefetch_next_antenna(source);
                for (int way = 0; way < ways; ++way) {
                    const V usable = simd::load<V>(weights + way * lanes<V>);
                    auto sum = Complex<V>::load(source + way * lanes<V>, tile_tones);
                    for (auto& term : terms) {
                        sum = sum + term.values[way] * usable;
                        term.values[way] = term.values[way] * term.ratio;
                    }
                    sum.store(target + way * lanes<V>, tile_tones);
                }
            }
        });
    });
}

template void TiledChannel::assign_sum(const TiledChannel&,
                                       const std::array<const AntennaPath*, 1>&, int);
template void TiledChannel::assign_sum(const TiledChannel&,
                                       const std::array<const AntennaPath*, 2>&, int);

void TiledChannel::correlate(const AntennaPath* path, int origin_tone, AntennaSums* sums) const
{
    std::fill_n(sums, d_antennas, AntennaSums{});
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        const std::size_t stride = offset(1, 0);
        for_each_run<V>(*this, [&](int antenna, int tile, int count, int part) {
            const int first = tile * tile_tones + part - origin_tone;
            Recurrence<V> term;
            term.start(path[antenna], first, 1);
            // Horner's rule, nested, weights tile i of the run by 1 and by i + 1.
            Complex<V> once[ways]{}, twice[ways]{};
            const float* const values = cell(tile, antenna) + part;
            for (int index = count - 1; index >= 0; --index) {
                prefetch_next_antenna(values + index * stride);
                for (int way = 0; way < ways; ++way) {
                    const auto value =
                        Complex<V>::load(values + index * stride + way * lanes<V>, tile_tones);
                    once[way] = once[way].multiply_add(term.ratio, value);
                    twice[way] = twice[way].multiply_add(term.ratio, once[way]);
                }
            }
            Complex<V> plain{}, by_tone{};
            for (int way = 0; way < ways; ++way) {
                const V t =
                    lane_numbers<V>() + static_cast<float>(first + way * lanes<V> - tile_tones);
                plain = once[way].multiply_add(term.values[way], plain);
                by_tone = (once[way] * t + twice[way] * (V{} + float{tile_tones}))
                              .multiply_add(term.values[way], by_tone);
            }
            const auto total = simd::totals(plain.re, plain.im, by_tone.re, by_tone.im);
            sums[antenna].plain += std::complex<float>(total[0], total[1]);
            sums[antenna].by_tone += std::complex<float>(total[2], total[3]);
        });
    });
}

} // namespace gr::fddcsi
