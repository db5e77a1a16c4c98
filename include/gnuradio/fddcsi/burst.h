// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/frame.h>

#include <complex>

namespace gr::fddcsi
{

/// What to send. The arrays are the caller's, and the uplink has no use for them.
struct BurstContent {
    std::uint32_t number = 0;
    std::vector<std::vector<std::uint8_t>> messages;
    int pilot_symbols = 1;
    const std::complex<float>* weights = nullptr;         ///< [symbol, subcarrier, antenna]
    const std::complex<float>* control_weights = nullptr; ///< [antenna]
};

/// The length of a burst with one message of `message_bytes`, or with none if that is 0.
std::int64_t burst_samples(const Frame& frame, int pilot_symbols, int message_bytes);

/// The samples of a burst, [antenna, sample]. Throws std::invalid_argument if it cannot be sent.
std::vector<std::complex<float>> modulate(const Frame& frame, const BurstContent& content);

} // namespace gr::fddcsi
