// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/counting_block.h>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::fddcsi
{

/// Repeats a recording at the cost of gr-uhd's source, for measuring a host without a radio.
///
/// Each call converts one packet of 16-bit samples on every stream. Counters: `overflows`, and
/// `longest_wait_us`, the longest that a sample has waited to be read.
class packet_source : virtual public counting_block
{
public:
    using sptr = std::shared_ptr<packet_source>;

    struct Settings {
        std::vector<std::vector<std::complex<float>>> recording; ///< [stream, sample]
        std::int64_t samples = 0;                                ///< After which the stream ends.
        int packet_samples = 0;
        /// Samples a second; 0 gives them as fast as they are taken. A paced source that is read
        /// more than `driver_buffer` seconds late drops what waited, and tags `rx_time`.
        double rate = 0;
        double driver_buffer = 0;
        double warm_up = 0; ///< Seconds of the stream during which it waits instead.
    };

    static sptr make(const Settings& settings);
};

} // namespace gr::fddcsi
