// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/rows.h"
#include "model/fft.h"

namespace gr::fddcsi::downlink
{

/// An inverse FFT of the calling thread's own, valid until it next asks for one.
/// Its input holds whatever was last written there.
Fft& shared_fft(int size);

/// How far from the middle of three equally spaced samples their parabola peaks, within ±0.5.
double peak_offset(double before, double middle, double after);

/// Evenly spaced delays over the range that some tones can tell apart.
class DelayGrid
{
public:
    /// At least `oversampling` delays fall within what the tones resolve.
    DelayGrid(const Tones& tones, int oversampling);

    int size() const { return d_size; }
    /// The delay, in turns from tone to tone, that the tones cannot tell from none.
    double period() const { return 1.0 / d_stride; }
    double step() const { return period() / d_size; }
    /// The delay that the tones resolve.
    double resolution() const { return d_resolution; }

    /// Matches a row to each delay, up to a phase that depends on the delay alone. The result
    /// is valid until `shared_fft` is next used.
    const std::complex<float>* transform(const Row& row) const;

private:
    std::vector<int> d_slots;
    int d_stride = 0, d_size;
    double d_resolution;
};

} // namespace gr::fddcsi::downlink
