// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/level_meter.h"

#include <utility>

namespace gr::fddcsi::waveform
{

LevelMeter::LevelMeter(int antennas, int blocks, std::int64_t stretches)
    : d_blocks_in_stretch(blocks), d_stretches_in_reading(stretches), d_stretch(antennas)
{
    restart();
}

void LevelMeter::restart()
{
    d_stretches = d_blocks = 0;
    std::fill(d_stretch.begin(), d_stretch.end(), 0);
    for (auto* powers : {&d_partial.mean, &d_partial.peak, &d_partial.burst})
        powers->assign(d_stretch.size(), 0);
    d_partial.noise.assign(d_stretch.size(), INFINITY);
}

bool LevelMeter::finish_block()
{
    if (++d_blocks < d_blocks_in_stretch)
        return false;
    d_blocks = 0;
    for (std::size_t antenna = 0; antenna < d_stretch.size(); ++antenna) {
        const double power = std::exchange(d_stretch[antenna], 0) / d_blocks_in_stretch;
        d_partial.noise[antenna] = std::min(d_partial.noise[antenna], power);
        d_partial.burst[antenna] = std::max(d_partial.burst[antenna], power);
    }
    if (++d_stretches < d_stretches_in_reading)
        return false;
    for (auto& sum : d_partial.mean)
        sum /= d_stretches * d_blocks_in_stretch;
    std::swap(d_partial, d_reading);
    restart();
    return true;
}

} // namespace gr::fddcsi::waveform
