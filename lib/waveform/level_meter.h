// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/levels.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace gr::fddcsi::waveform
{

/// Gathers the streams' levels from the detector's sums, so that they cost next to nothing.
class LevelMeter
{
public:
    /// A reading covers `stretches` of `blocks` each.
    LevelMeter(int antennas, int blocks, std::int64_t stretches);

    /// Takes in one antenna's block, by its power with and without DC and its largest part.
    void add(int antenna, double power, double varying_power, double peak)
    {
        if (!std::isfinite(power))
            return;
        d_partial.mean[antenna] += power;
        d_partial.peak[antenna] = std::max(d_partial.peak[antenna], peak * peak);
        d_stretch[antenna] += varying_power;
    }
    /// Returns whether that block completed a reading.
    bool finish_block();

    const Levels& reading() const { return d_reading; }
    /// Begins the next reading here.
    void restart();

private:
    int d_blocks_in_stretch, d_blocks = 0;
    std::int64_t d_stretches_in_reading, d_stretches = 0;
    std::vector<double> d_stretch; ///< Each antenna's sum of varying powers.
    Levels d_partial, d_reading;
};

} // namespace gr::fddcsi::waveform
