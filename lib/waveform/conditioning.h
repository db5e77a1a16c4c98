// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/kernels.h"

namespace gr::fddcsi::waveform
{

/// How the samples of one burst are to be read.
struct Conditioning {
    Samples dc;             ///< Of each antenna.
    double gain = 1;        ///< Brings them near unit power, whatever the input's scale.
    double quiet_power = 0; ///< Of a sample between bursts, after that gain.
    /// Those that synchronise and decode: the best, and enough of them. The pilots come from all.
    std::vector<int> antennas;
};

} // namespace gr::fddcsi::waveform
