// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/burst.h>

#include "waveform/modulator.h"

namespace gr::fddcsi
{

std::int64_t burst_samples(const Frame& frame, int pilot_symbols, int message_bytes)
{
    return waveform::BurstFormat(frame).burst_samples(pilot_symbols,
                                                      waveform::packed_bytes(message_bytes));
}

std::vector<std::complex<float>> modulate(const Frame& frame, const BurstContent& content)
{
    return waveform::Modulator(frame).modulate(content).samples;
}

} // namespace gr::fddcsi
