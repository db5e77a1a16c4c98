// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/band.h>

namespace gr::fddcsi
{

enum class Direction { uplink, downlink };

/// One direction of a link as the waveform sees it. The fields are those of Python's `Link`.
struct Frame {
    Direction direction = Direction::uplink;
    Band band;
    int fft_size = 0;
    int cyclic_prefix = 0;
    double backoff_db = 0;
    double sounding_period = 0;
    double turnaround = 0;
    double settling_time = 0;

    double sample_rate() const { return fft_size * band.subcarrier_spacing; }
    int transmit_antennas() const { return direction == Direction::uplink ? 1 : band.antennas; }
    int receive_antennas() const { return direction == Direction::uplink ? band.antennas : 1; }
};

} // namespace gr::fddcsi
