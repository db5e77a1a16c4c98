// SPDX-License-Identifier: GPL-3.0-or-later
#include "model/tiled_channel.h"

#include "model/simd.h"

#include <algorithm>
#include <cstdint>
#include <tuple>

namespace gr::fddcsi
{
namespace
{

using simd::Complex;
using simd::lanes;
using simd::VectorOf;

constexpr int tile_tones = TiledChannel::tile_tones;

/// Kernels carry two vectors of tones at once, which hides the latency of their recurrences.
constexpr int ways = 2;

template <typename V>
Complex<V> load_tones(const float* cell)
{
    return Complex<V>::load(cell, tile_tones);
}

/// As `phasor`, in half the time, for a factor whose rounding does not build up along the band.
std::complex<double> single_phasor(double turns)
{
    return std::polar(1.0f, static_cast<float>(two_pi * wrapped(turns)));
}

/// start · exp(j2π slope · tone), a vector of tones at a time. Each vector is one rounding away
/// from a double-precision recurrence, so errors do not build up along the band.
template <typename V>
class Ramp
{
public:
    Ramp(std::complex<double> start, double slope) : d_start(start), d_step(phasor(slope))
    {
        // Doubling the known powers each time keeps the chain of products short.
        double re[ways * lanes<V>]{1}, im[ways * lanes<V>]{};
#pragma GCC unroll 4
        for (int known = 1; known < ways * lanes<V>; known *= 2, d_step *= d_step) {
            for (int power = 0; power < known; ++power) {
                re[known + power] = re[power] * d_step.real() - im[power] * d_step.imag();
                im[known + power] = re[power] * d_step.imag() + im[power] * d_step.real();
            }
        }
        float values[2][ways * lanes<V>];
        std::copy(std::begin(re), std::end(re), values[0]);
        std::copy(std::begin(im), std::end(im), values[1]);
        for (int way = 0; way < ways; ++way)
            d_lanes[way] = {simd::load<V>(values[0] + way * lanes<V>),
                            simd::load<V>(values[1] + way * lanes<V>)};
    }

    Complex<V> operator[](int way) const { return d_lanes[way] * std::complex<float>(d_start); }
    void advance() { d_start *= d_step; }

private:
    Complex<V> d_lanes[ways];
    std::complex<double> d_start, d_step;
};

/// A path (or its conjugate, for `sign` = 1) as its value on antenna 0 and its ratio from each
/// antenna to the next.
template <typename V>
struct PathRamps {
    Ramp<V> first, ratio;

    PathRamps(const LinePath& path, std::complex<double> gain, double sign)
        : PathRamps(path, gain, sign, path.phase_step - path.origin_tone * path.squint)
    {
    }

    void advance()
    {
        first.advance();
        ratio.advance();
    }

private:
    PathRamps(const LinePath& path, std::complex<double> gain, double sign, double phase_step)
        : first(gain * single_phasor(-sign * (path.origin_tone * path.delay +
                                              path.origin_antenna * phase_step)),
                sign * (path.delay - path.origin_antenna * path.squint)),
          ratio(phasor(sign * phase_step), sign * path.squint)
    {
    }
};

void interleave(const float* cell, std::complex<float>* tones)
{
    auto* target = reinterpret_cast<float*>(tones);
    for (int tone = 0; tone < tile_tones; tone += 4, target += 8) {
        const auto [re, im] = load_tones<simd::Float4>(cell + tone);
        simd::store(target, simd::shuffle<0, 4, 1, 5>(re, im));
        simd::store(target + 4, simd::shuffle<2, 6, 3, 7>(re, im));
    }
}

/// Copies whole tiles of `tones` rows, four tones at a time.
void transpose(const std::complex<float>* rows, std::size_t row_stride, int tones,
               TiledChannel& channel)
{
    using Pairs = std::uint64_t __attribute__((vector_size(16)));
    const auto two_tones = [row_stride](const std::complex<float>* first) {
        std::uint64_t a, b;
        std::memcpy(&a, first, sizeof a);
        std::memcpy(&b, first + row_stride, sizeof b);
        return reinterpret_cast<simd::Float4>(Pairs{a, b});
    };
    const int antennas = channel.antennas();
    for (int tile = 0; tile < tones / tile_tones; ++tile, rows += tile_tones * row_stride) {
        float* target = channel.cell(tile, 0);
        for (int antenna = 0; antenna < antennas; ++antenna, target += TiledChannel::cell_floats) {
            if (antennas >= 16 &&
                tile + 1 < tones / tile_tones) { // long rows defeat the prefetcher
                const auto* next = rows + tile_tones * (row_stride + antenna);
                __builtin_prefetch(next);
                __builtin_prefetch(next + tile_tones / 2);
            }
            for (int tone = 0; tone < tile_tones; tone += 4) {
                const auto* source = rows + tone * row_stride + antenna;
                Complex<simd::Float4>::deinterleave(two_tones(source),
                                                    two_tones(source + 2 * row_stride))
                    .store(target + tone, tile_tones);
            }
        }
    }
}

} // namespace

TiledChannel::TiledChannel(const std::vector<bool>& usable, int antennas)
    : d_tones(static_cast<int>(usable.size())), d_antennas(antennas),
      d_weights(tiles() * tile_tones), d_values(offset(tiles(), 0))
{
    std::copy(usable.begin(), usable.end(), d_weights.begin());
    for (int tone = 0; tone < d_tones; ++tone)
        if (!usable[tone])
            d_unusable_tones.push_back(tone);
}

template <typename Real>
void TiledChannel::read(const std::complex<Real>* rows, std::size_t row_stride, double scale)
{
    int copied = 0;
    if constexpr (std::is_same_v<Real, float>) {
        copied = scale == 1 ? d_tones / tile_tones * tile_tones : 0;
        transpose(rows, row_stride, copied, *this);
    }
    const auto fill_tone = [&](int tone, const auto& value_of) {
        float* target = cell(tone / tile_tones, 0) + tone % tile_tones;
        for (int antenna = 0; antenna < d_antennas; ++antenna, target += cell_floats) {
            const std::complex<float> value(value_of(antenna));
            target[0] = value.real();
            target[tile_tones] = value.imag();
        }
    };
    for (int tone = copied; tone < d_tones; ++tone)
        fill_tone(tone, [&](int antenna) {
            return std::complex<double>(rows[tone * row_stride + antenna]) * scale;
        });
    for (int tone : d_unusable_tones)
        fill_tone(tone, [](int) { return 0.0f; });
}

template void TiledChannel::read(const std::complex<float>*, std::size_t, double);
template void TiledChannel::read(const std::complex<double>*, std::size_t, double);

void TiledChannel::write(std::complex<float>* rows) const
{
    for (int tone = 0; tone < d_tones; ++tone) {
        const float* source = cell(tone / tile_tones, 0) + tone % tile_tones;
        for (int antenna = 0; antenna < d_antennas; ++antenna, source += cell_floats)
            *rows++ = {source[0], source[tile_tones]};
    }
}

void TiledChannel::write_antenna(int antenna, std::complex<float>* tones) const
{
    const float* source = cell(0, antenna);
    const std::size_t stride = offset(1, 0);
    constexpr int ahead = 8; // tiles lie too far apart for the processor to see them coming
    for (int left = tiles(); left > 0; --left, source += stride, tones += tile_tones) {
        if (left > ahead) {
            __builtin_prefetch(source + ahead * stride);
            __builtin_prefetch(source + ahead * stride + tile_tones);
        }
        interleave(source, tones);
    }
}

template <std::size_t Count>
void TiledChannel::assign_sum(const TiledChannel& base, const std::array<LinePath, Count>& paths)
{
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        auto ramps = std::apply(
            [](const auto&... path) { return std::array{PathRamps<V>(path, path.gain, -1)...}; },
            paths);
        const int antennas = d_antennas, tones = d_tones;
        for (int tone = 0; tone < tones; tone += ways * lanes<V>) {
            Complex<V> terms[ways][Count], ratios[ways][Count];
            for (std::size_t path = 0; path < Count; ramps[path++].advance()) {
                for (int way = 0; way < ways; ++way) {
                    const V weights = simd::load<V>(&d_weights[tone + way * lanes<V>]);
                    terms[way][path] = ramps[path].first[way] * weights;
                    ratios[way][path] = ramps[path].ratio[way];
                }
            }
            const float* source = base.cell(tone / tile_tones, 0) + tone % tile_tones;
            float* target = cell(tone / tile_tones, 0) + tone % tile_tones;
            for (int at = 0; at < antennas * cell_floats; at += cell_floats) {
                for (int way = 0; way < ways; ++way) {
                    auto sum = load_tones<V>(source + at + way * lanes<V>);
                    for (std::size_t path = 0; path < Count; ++path) {
                        sum = sum + terms[way][path];
                        terms[way][path] = terms[way][path] * ratios[way][path];
                    }
                    sum.store(target + at + way * lanes<V>, tile_tones);
                }
            }
        }
    });
}

template void TiledChannel::assign_sum(const TiledChannel&, const std::array<LinePath, 1>&);
template void TiledChannel::assign_sum(const TiledChannel&, const std::array<LinePath, 2>&);

void TiledChannel::subtract_from(const TiledChannel& base, const LinePath& factor)
{
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        Ramp<V> ramp(-factor.gain * phasor(factor.origin_tone * factor.delay), -factor.delay);
        const int antennas = d_antennas, tones = d_tones;
        for (int tone = 0; tone < tones; tone += ways * lanes<V>, ramp.advance()) {
            const Complex<V> factors[ways] = {ramp[0], ramp[1]};
            const float* source = base.cell(tone / tile_tones, 0) + tone % tile_tones;
            float* target = cell(tone / tile_tones, 0) + tone % tile_tones;
            for (int at = 0; at < antennas * cell_floats; at += cell_floats)
                for (int way = 0, place = at; way < ways; ++way, place += lanes<V>)
                    load_tones<V>(target + place)
                        .multiply_add(factors[way], load_tones<V>(source + place))
                        .store(target + place, tile_tones);
        }
    });
}

void TiledChannel::project(const TiledChannel& other, std::complex<float>* tones) const
{
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        for (int tile = 0; tile < tiles(); ++tile) {
            const float *mine = cell(tile, 0), *theirs = other.cell(tile, 0);
            Complex<V> sums[tile_tones / lanes<V>]{};
            for (int at = 0; at < d_antennas * cell_floats; at += cell_floats)
                for (int part = 0, place = at; place < at + tile_tones; ++part, place += lanes<V>)
                    sums[part] = load_tones<V>(mine + place)
                                     .conj()
                                     .multiply_add(load_tones<V>(theirs + place), sums[part]);
            float sum_cell[cell_floats];
            for (int part = 0; part < tile_tones / lanes<V>; ++part)
                sums[part].store(sum_cell + part * lanes<V>, tile_tones);
            interleave(sum_cell, tones + tile * tile_tones);
        }
    });
}

std::complex<double> TiledChannel::inner(const TiledChannel& other) const
{
    return simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        Complex<V> sum{};
        for (std::size_t at = 0; at < d_values.size(); at += cell_floats) {
            Complex<V> cell_sum{};
            for (auto place = at; place < at + tile_tones; place += lanes<V>)
                cell_sum = load_tones<V>(&d_values[place])
                               .conj()
                               .multiply_add(load_tones<V>(&other.d_values[place]), cell_sum);
            sum = sum + cell_sum;
        }
        return sum.total();
    });
}

template <int Order>
Moments<Order> TiledChannel::correlate(const LinePath& path) const
{
    // Horner's rule, nested, weights antenna m by 1, m + 1 and (m + 1)(m + 2)/2.
    auto moments = simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        PathRamps<V> ramps(path, 1, 1);
        V position{};
        for (int lane = 0; lane < lanes<V>; ++lane)
            position[lane] = static_cast<float>(lane - path.origin_tone);
        Complex<V> sums[Order + 1][Order + 1]{};
        for (int tone = 0; tone < d_tones; tone += ways * lanes<V>, ramps.advance()) {
            const float* values = cell(tone / tile_tones, d_antennas - 1) + tone % tile_tones;
            Complex<V> horner[ways][Order + 1], ratio[ways];
            for (int way = 0; way < ways; ++way) {
                ratio[way] = ramps.ratio[way];
                for (auto& level : horner[way])
                    level = load_tones<V>(values + way * lanes<V>);
            }
            for (int antenna = d_antennas - 1; antenna > 0; --antenna) {
                values -= cell_floats;
                for (int way = 0; way < ways; ++way) {
                    auto term = load_tones<V>(values + way * lanes<V>);
                    for (auto& level : horner[way])
                        term = level = level.multiply_add(ratio[way], term);
                }
            }
            for (int way = 0; way < ways; ++way, position += static_cast<float>(lanes<V>)) {
                const auto first = ramps.first[way];
                for (int j = 0; j <= Order; ++j) {
                    auto term = horner[way][j] * first;
                    for (int i = 0; i <= Order; ++i, term = term * position)
                        sums[i][j] = sums[i][j] + term;
                }
            }
        }
        Moments<Order> totals;
        for (int i = 0; i <= Order; ++i)
            for (int j = 0; j <= Order; ++j)
                totals[i][j] = sums[i][j].total();
        return totals;
    });
    const double shift = path.origin_antenna + 1;
    for (auto& row : moments) {
        if constexpr (Order == 2)
            row[2] = 2.0 * row[2] - (2 * shift + 1) * row[1] + shift * shift * row[0];
        row[1] -= shift * row[0];
    }
    return moments;
}

template Moments<1> TiledChannel::correlate<1>(const LinePath&) const;
template Moments<2> TiledChannel::correlate<2>(const LinePath&) const;

double TiledChannel::energy() const
{
    return simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        constexpr std::size_t run = 32 * cell_floats; // short enough to sum in single precision
        double total = 0;
        for (std::size_t start = 0; start < d_values.size(); start += run) {
            V sums[cell_floats / lanes<V>]{};
            for (auto at = start; at < std::min(start + run, d_values.size());) {
                for (auto& sum : sums) {
                    const V value = simd::load<V>(&d_values[at]);
                    sum += value * value;
                    at += lanes<V>;
                }
            }
            V all{};
            for (const auto& sum : sums)
                all += sum;
            total += simd::sum(all);
        }
        return total;
    });
}

} // namespace gr::fddcsi
