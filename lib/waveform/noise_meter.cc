// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/noise_meter.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Neighbouring differences share their tones: this many are worth one independent value.
constexpr double correlated_differences = 3.17;
constexpr int least_differences = 40;
// What may stay of a path at either end of the prefix.
constexpr double max_leakage = 1e-4;

} // namespace

NoiseMeter::NoiseMeter(const BurstFormat& format)
    : d_centring(format.tones), d_centred(format.tones)
{
    const auto& frame = format.frame;
    d_gap = commonest_gap({frame.band.mask.begin(), frame.band.mask.end()});
    for (int first = 0; first + difference_order * d_gap < format.tones; ++first) {
        bool is_whole = true;
        for (int tap = 0; tap <= difference_order; ++tap)
            is_whole = is_whole && frame.band.mask[first + tap * d_gap];
        d_is_whole.emplace_back(is_whole, is_whole);
        d_differences += is_whole;
    }
    const double half_prefix = two_pi * frame.cyclic_prefix / 2 / frame.fft_size; // radians a tone
    fill_ramp(d_centring.data(), format.tones, {0, half_prefix});
    const double leakage = std::pow(half_prefix * d_gap, 2 * difference_order) / difference_gain;
    d_works = d_differences >= least_differences && leakage <= max_leakage;
}

double NoiseMeter::deviation() const
{
    return std::sqrt(correlated_differences / d_differences);
}

double NoiseMeter::read(const Sample* channel)
{
    multiply(d_centred.data(), channel, d_centring.data(), d_centred.size());
    return difference_energy(d_centred.data(), d_gap, d_is_whole.data(), d_is_whole.size()) /
           difference_gain / d_differences;
}

} // namespace gr::fddcsi::waveform
