// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/spectrum.h"

#include <array>
#include <cmath>

namespace gr::fddcsi::waveform
{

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

void weigh_tones(const float* power, const Samples& pattern, float* weights)
{
    const std::size_t tones = pattern.size();
    std::size_t usable = 0;
    for (std::size_t i = 0; i < tones; ++i)
        if (pattern[i] != Sample())
            weights[usable++] = power[i];

    // The upper quartile of an even sample of the tones is near enough.
    std::array<float, 64> sample;
    for (std::size_t i = 0; i < sample.size(); ++i)
        sample[i] = weights[i * usable / sample.size()];
    const auto quartile = sample.begin() + sample.size() * 3 / 4;
    std::nth_element(sample.begin(), quartile, sample.end());
    const float limit = std::max(6 * *quartile, 1e-12f);

    for (std::size_t i = 0; i < tones; ++i)
        weights[i] = pattern[i] == Sample() ? 0 : power[i] > limit ? limit / power[i] : 1;
}

} // namespace gr::fddcsi::waveform
