// SPDX-License-Identifier: GPL-3.0-or-later
#include "model/tiled_channel.h"

#include "model/simd.h"

#include <algorithm>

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

/// start · exp(j2π slope · tone), a vector of tones at a time. Each vector is one rounding away
/// from a double-precision recurrence, so errors do not build up along the band.
template <typename V>
class Ramp
{
public:
    Ramp(std::complex<double> start, double slope) : d_start(start)
    {
        const auto turn = phasor(slope);
        for (int way = 0; way < ways; ++way) {
            for (int lane = 0; lane < lanes<V>; ++lane) {
                d_lanes[way].re[lane] = static_cast<float>(d_step.real());
                d_lanes[way].im[lane] = static_cast<float>(d_step.imag());
                d_step *= turn;
            }
        }
    }

    Complex<V> operator[](int way) const { return d_lanes[way] * std::complex<float>(d_start); }
    void advance() { d_start *= d_step; }

private:
    Complex<V> d_lanes[ways]{};
    std::complex<double> d_start, d_step = 1;
};

/// A wave (or its conjugate, for `sign` = 1) as its value on antenna 0 and its ratio from each
/// antenna to the next.
template <typename V>
struct WaveRamps {
    Ramp<V> first, ratio;

    WaveRamps(const Wave& wave, std::complex<double> gain, double sign)
        : WaveRamps(wave, gain, sign, wave.per_antenna - wave.origin_tone * wave.squint)
    {
    }

    void advance()
    {
        first.advance();
        ratio.advance();
    }

private:
    WaveRamps(const Wave& wave, std::complex<double> gain, double sign, double per_antenna)
        : first(gain * phasor(-sign * (wave.origin_tone * wave.per_tone +
                                       wave.origin_antenna * per_antenna)),
                sign * (wave.per_tone - wave.origin_antenna * wave.squint)),
          ratio(phasor(sign * per_antenna), sign * wave.squint)
    {
    }
};

} // namespace

TiledChannel::TiledChannel(const std::vector<bool>& usable, int antennas)
    : d_tones(static_cast<int>(usable.size())), d_antennas(antennas),
      d_weights(tiles() * tile_tones), d_values(offset(tiles(), 0))
{
    std::copy(usable.begin(), usable.end(), d_weights.begin());
}

template <typename Real>
void TiledChannel::read(const std::complex<Real>* rows, std::size_t row_stride, double scale)
{
    for (int tone = 0; tone < d_tones; ++tone, rows += row_stride) {
        if (!usable(tone))
            continue;
        float* target = cell(tone / tile_tones, 0) + tone % tile_tones;
        for (int antenna = 0; antenna < d_antennas; ++antenna, target += cell_floats) {
            target[0] = static_cast<float>(rows[antenna].real() * scale);
            target[tile_tones] = static_cast<float>(rows[antenna].imag() * scale);
        }
    }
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
    simd::dispatch([&](auto) {
        for (int tile = 0; tile < tiles(); ++tile) {
            const float* __restrict source = cell(tile, antenna);
            float* __restrict target = reinterpret_cast<float*>(tones + tile * tile_tones);
            for (int tone = 0; tone < tile_tones; ++tone) {
                target[2 * tone] = source[tone];
                target[2 * tone + 1] = source[tile_tones + tone];
            }
        }
    });
}

void TiledChannel::assign(const TiledChannel& other)
{
    std::copy(other.d_values.begin(), other.d_values.end(), d_values.begin());
}

void TiledChannel::add(const Wave& wave, std::complex<double> gain)
{
    simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        WaveRamps<V> ramps(wave, gain, -1);
        const int antennas = d_antennas, tones = d_tones;
        for (int tone = 0; tone < tones; tone += ways * lanes<V>, ramps.advance()) {
            Complex<V> term[ways], ratio[ways];
            for (int way = 0; way < ways; ++way) {
                term[way] = ramps.first[way] * simd::load<V>(&d_weights[tone + way * lanes<V>]);
                ratio[way] = ramps.ratio[way];
            }
            float* values = cell(tone / tile_tones, 0) + tone % tile_tones;
            for (int antenna = 0; antenna < antennas; ++antenna, values += cell_floats) {
                for (int way = 0; way < ways; ++way) {
                    float* place = values + way * lanes<V>;
                    (load_tones<V>(place) + term[way]).store(place, tile_tones);
                    term[way] = term[way] * ratio[way];
                }
            }
        }
    });
}

template <int Order>
Moments<Order> TiledChannel::correlate(const Wave& wave) const
{
    // Horner's rule, nested, weights antenna m by 1, m + 1 and (m + 1)(m + 2)/2.
    auto moments = simd::dispatch([&](auto tag) {
        using V = VectorOf<decltype(tag)>;
        WaveRamps<V> ramps(wave, 1, 1);
        V position{};
        for (int lane = 0; lane < lanes<V>; ++lane)
            position[lane] = static_cast<float>(lane - wave.origin_tone);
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
    const double shift = wave.origin_antenna + 1;
    for (auto& row : moments) {
        if constexpr (Order == 2)
            row[2] = 2.0 * row[2] - (2 * shift + 1) * row[1] + shift * shift * row[0];
        row[1] -= shift * row[0];
    }
    return moments;
}

template Moments<1> TiledChannel::correlate<1>(const Wave&) const;
template Moments<2> TiledChannel::correlate<2>(const Wave&) const;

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
