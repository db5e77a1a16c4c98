// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/fft.h"
#include "waveform/conditioning.h"
#include "waveform/history.h"

#include <array>

namespace gr::fddcsi::waveform
{

/// Turns windows of the history into tones. The transform is unitary.
class Spectrum
{
public:
    explicit Spectrum(int size);

    /// Takes out `frequency` (radians a sample; the window's centre keeps its phase), and puts
    /// `lowest_tone` first.
    void tune(double frequency, int lowest_tone, const Conditioning& conditioning);

    /// Valid until the next call. Null if a sample was not finite, or absurdly large.
    const Sample* transform(const History& history, int antenna, std::int64_t start);

    /// The largest real or imaginary part in the window.
    float peak(const History& history, int antenna, std::int64_t start) const;

private:
    Fft d_fft;
    Samples d_mixer;
    const Conditioning* d_conditioning = nullptr;
};

/// Turns down tones that are far stronger than most, since they hold an interferer.
class ToneLimiter
{
public:
    /// The tones where `pattern` is zero are not used.
    explicit ToneLimiter(const Samples& pattern);

    /// The weights are 1 for ordinary tones, and 0 for unused ones.
    void weigh(const float* power, float* weights) const;

private:
    static constexpr int probes = 64;

    std::vector<float> d_is_used;
    std::array<int, probes> d_probes; ///< Used tones, evenly spread.
};

} // namespace gr::fddcsi::waveform
