// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/coding.h"

#include <gnuradio/fddcsi/burst.h>

/// The bytes of a burst's header and payload, as docs/waveform.md gives them.
namespace gr::fddcsi::waveform
{

inline constexpr int format_version = 2;
inline constexpr int header_bytes = 15;
inline constexpr int address_bytes = 1; ///< Before each message of a shared burst.
inline constexpr int max_message_bytes = 8192;
inline constexpr int max_payload_bytes = 16384;
inline constexpr int max_backoff_steps = 255;
inline constexpr double backoff_step_db = 0.5;

struct Header {
    int version = format_version;
    Direction direction = Direction::uplink;
    std::uint32_t number = 0;
    int pilot_symbols = 0;
    int payload_bytes = 0;
    int backoff_steps = 0; ///< Beyond the link's back-off.
    int user = 0;          ///< Of an uplink burst.
    std::uint16_t sender = 0;
    int users = 0; ///< That share a downlink burst.

    /// The amplitude that the extra back-off leaves.
    double backoff_gain() const;
};

Bytes pack_header(const Header& header);

/// From `header_bytes`, sound or not. The fields of an unknown version have no meaning.
Header unpack_header(const Bytes& bytes);
bool passes_crc(const Bytes& header);

/// What a message takes of the payload, with its length and CRC. An empty one is not sent.
constexpr int packed_bytes(int message_bytes)
{
    return message_bytes ? message_bytes + 6 : 0;
}

/// Throws std::invalid_argument for messages that are too long, or for no user of the burst.
Bytes pack_messages(const BurstContent& content);

/// Appends the messages that pass their CRC, and returns the number of failures.
int unpack_messages(const Bytes& payload, std::vector<Bytes>& messages);

/// Which of a downlink burst's messages is for `user`. Empty if none is.
Bytes message_for(int user, const Header& header, const std::vector<Bytes>& messages);

} // namespace gr::fddcsi::waveform
