// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/burst.h>

#include "waveform/modulator.h"

namespace gr::fddcsi
{

std::int64_t burst_samples(const Frame& frame, int pilot_symbols, int message_bytes, int users)
{
    using namespace waveform;
    const int payload_bytes = users && message_bytes
                                  ? users * packed_bytes(address_bytes + message_bytes)
                                  : packed_bytes(message_bytes);
    return BurstFormat(frame).burst_samples(pilot_symbols, payload_bytes);
}

std::vector<double> pilot_delays(const Frame& frame, int pilot_symbols, int message_bytes)
{
    const waveform::BurstFormat format(frame);
    format.check_pilot_symbols(pilot_symbols);
    waveform::Header header;
    header.payload_bytes = waveform::packed_bytes(message_bytes);
    std::vector<double> delays(pilot_symbols);
    for (int pilot = 0; pilot < pilot_symbols; ++pilot)
        delays[pilot] = format.pilot_middle(header, pilot) / frame.sample_rate();
    return delays;
}

double max_frequency_offset(const Frame& frame)
{
    return waveform::BurstFormat(frame).max_frequency_offset();
}

std::vector<std::complex<float>> modulate(const Frame& frame, const BurstContent& content)
{
    return waveform::Modulator(frame).modulate(content).samples;
}

} // namespace gr::fddcsi
