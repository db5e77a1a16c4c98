// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/format.h"

namespace gr::fddcsi::waveform
{

/// Measures the noise on a channel's tones, whatever its cause, from those tones alone.
///
/// Paths inside the cyclic prefix change slowly from tone to tone, so a high difference across the
/// tones removes them. Under a pseudo-random cover everything else is white, and stays.
class NoiseMeter
{
public:
    explicit NoiseMeter(const BurstFormat& format);

    /// False if the usable tones are too few, or too far apart for the prefix.
    bool works() const { return d_works; }
    /// The standard deviation of one reading, relative to its value.
    double deviation() const;
    /// The variance on a tone. The FFT window must have had all paths in the prefix.
    double read(const Sample* channel);

private:
    int d_gap = 1, d_differences = 0;
    bool d_works = false;
    Samples d_centring; ///< Moves the middle of the prefix to a delay of zero.
    Samples d_is_whole; ///< Whether all the tones of each difference are usable, in both parts.
    Samples d_centred;
};

} // namespace gr::fddcsi::waveform
