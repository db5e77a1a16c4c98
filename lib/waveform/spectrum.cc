// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/spectrum.h"

#include "model/ranked_power.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Over the upper quartile of the tones' powers. One Rayleigh-fading tone in 4000 passes it.
constexpr float interferer_ratio = 6;

} // namespace

Spectrum::Spectrum(int size) : d_fft(size, Fft::Direction::forward), d_mixer(size) {}

void Spectrum::tune(double frequency, int lowest_tone, const Conditioning& conditioning)
{
    const int size = d_fft.size();
    d_conditioning = &conditioning;
    fill_ramp(d_mixer.data(), size,
              {frequency * (size - 1) / 2, -frequency - two_pi * lowest_tone / size},
              conditioning.gain / std::sqrt(size));
}

const Sample* Spectrum::transform(const History& history, int antenna, std::int64_t start)
{
    history.for_each_piece(
        antenna, start, d_fft.size(), [&](const Sample* in, int done, int count) {
            subtract_multiply(d_fft.input() + done, in, d_conditioning->dc[antenna], &d_mixer[done],
                              count);
        });
    d_fft.execute();
    // One bad sample reaches every tone.
    return std::norm(d_fft.output()[0]) < 1e14f ? d_fft.output() : nullptr;
}

float Spectrum::peak(const History& history, int antenna, std::int64_t start) const
{
    float peak = 0;
    history.for_each_piece(antenna, start, d_fft.size(), [&](const Sample* in, int, int count) {
        peak = std::max(peak, largest_part(in, count));
    });
    return peak;
}

ToneLimiter::ToneLimiter(const Samples& pattern) : d_is_used(pattern.size())
{
    std::vector<int> used;
    for (std::size_t tone = 0; tone < pattern.size(); ++tone) {
        if (pattern[tone] != Sample()) {
            d_is_used[tone] = 1;
            used.push_back(tone);
        }
    }
    for (std::size_t i = 0; i < d_probes.size(); ++i)
        d_probes[i] = used[i * used.size() / d_probes.size()];
}

void ToneLimiter::weigh(const float* power, float* weights) const
{
    std::array<float, probes> sample;
    std::transform(d_probes.begin(), d_probes.end(), sample.begin(),
                   [&](int tone) { return power[tone]; });
    const float quartile = ranked_power(sample.data(), probes, probes * 3 / 4);
    const float limit = std::max(interferer_ratio * quartile, 1e-12f);
    limit_weights(weights, d_is_used.data(), power, limit, d_is_used.size());
}

} // namespace gr::fddcsi::waveform
