// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/frame.h>

#include <complex>
#include <map>

namespace gr::fddcsi
{

inline constexpr int max_users = 16;

/// What to send. The arrays are the caller's.
struct BurstContent {
    using Message = std::vector<std::uint8_t>;

    std::uint32_t number = 0;
    std::vector<Message> messages;

    // The downlink's alone.
    int pilot_symbols = 1;
    const std::complex<float>* weights = nullptr; ///< [symbol, subcarrier, antenna]
    /// [antenna], or null for a beam that reaches everywhere.
    const std::complex<float>* control_weights = nullptr;
    int users = 0;                          ///< That share the burst; 0 if it is not shared.
    std::map<int, Message> user_messages{}; ///< Each takes the place of `messages` for its user.

    // The uplink's alone.
    int user = 0;
    std::uint16_t sender = 0; ///< Tells this run of a transmitter from any other.
};

/// The length of a burst with a message of `message_bytes`, or with one for each of its `users`.
std::int64_t burst_samples(const Frame& frame, int pilot_symbols, int message_bytes, int users = 0);

/// Seconds from a burst's first sample to the middle of each of its pilot symbols.
std::vector<double> pilot_delays(const Frame& frame, int pilot_symbols, int message_bytes);

/// The largest frequency offset, in Hz, at which bursts are received.
double max_frequency_offset(const Frame& frame);

/// The samples of a burst, [antenna, sample]. Throws std::invalid_argument if it cannot be sent.
std::vector<std::complex<float>> modulate(const Frame& frame, const BurstContent& content);

} // namespace gr::fddcsi
