// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/fft.h"
#include "waveform/history.h"

namespace gr::fddcsi::waveform
{

/// What is done to the samples of one burst before they are transformed.
struct Conditioning {
    Samples dc;      ///< Of each antenna.
    double gain = 1; ///< Brings them near unit power, whatever the input's scale.
};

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

/// Weights that turn down tones far stronger than most, which hold an interferer. They are 1
/// elsewhere, and 0 where `pattern` is.
void weigh_tones(const float* power, const Samples& pattern, float* weights);

} // namespace gr::fddcsi::waveform
