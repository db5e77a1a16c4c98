// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/packing.h"

#include <boost/crc.hpp>

#include <cmath>
#include <optional>
#include <stdexcept>
#include <string>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int crc_bytes = 4;
constexpr int length_bytes = 2;
constexpr std::uint8_t every_user = 255;

void append(Bytes& bytes, std::uint32_t value, int width)
{
    while (width--)
        bytes.push_back(value >> 8 * width & 0xff);
}

std::uint32_t read(const std::uint8_t* bytes, int width)
{
    std::uint32_t value = 0;
    while (width--)
        value = value << 8 | *bytes++;
    return value;
}

std::uint32_t crc(const std::uint8_t* bytes, std::size_t count)
{
    boost::crc_32_type checksum;
    checksum.process_bytes(bytes, count);
    return checksum.checksum();
}

bool crc_follows(const std::uint8_t* bytes, std::size_t count)
{
    return crc(bytes, count) == read(bytes + count, crc_bytes);
}

void append_message(Bytes& payload, const Bytes& message, std::optional<std::uint8_t> address)
{
    if (message.empty())
        return;
    if (message.size() > max_message_bytes)
        throw std::invalid_argument("a message may have at most " +
                                    std::to_string(max_message_bytes) + " bytes");
    const auto first = payload.size();
    append(payload, message.size() + (address ? address_bytes : 0), length_bytes);
    if (address)
        payload.push_back(*address);
    payload.insert(payload.end(), message.begin(), message.end());
    append(payload, crc(&payload[first], payload.size() - first), crc_bytes);
}

/// The length of the message that begins at `first`, or 0 if no sound one does.
std::size_t sound_length(const Bytes& payload, std::size_t first)
{
    const std::size_t left = payload.size() - first;
    const std::size_t length = left < length_bytes ? 0 : read(&payload[first], length_bytes);
    const bool fits = length && std::size_t(packed_bytes(length)) <= left;
    return fits && crc_follows(&payload[first], length_bytes + length) ? length : 0;
}

} // namespace

double Header::backoff_gain() const
{
    return std::pow(10, -backoff_steps * backoff_step_db / 20);
}

Bytes pack_header(const Header& header)
{
    const bool is_downlink = header.direction == Direction::downlink;
    Bytes bytes;
    append(bytes, header.version, 1);
    append(bytes, 2 * (is_downlink ? header.users : header.user) + is_downlink, 1);
    append(bytes, header.number, 4);
    append(bytes, is_downlink ? header.pilot_symbols : header.sender, 2);
    append(bytes, header.payload_bytes, 2);
    append(bytes, header.backoff_steps, 1);
    append(bytes, crc(bytes.data(), bytes.size()), crc_bytes);
    return bytes;
}

Header unpack_header(const Bytes& bytes)
{
    const bool is_downlink = bytes[1] % 2;
    Header header;
    header.version = bytes[0];
    header.direction = is_downlink ? Direction::downlink : Direction::uplink;
    (is_downlink ? header.users : header.user) = bytes[1] / 2;
    header.number = read(&bytes[2], 4);
    const bool has_sender = !is_downlink && header.version > 1;
    header.pilot_symbols = has_sender ? 1 : read(&bytes[6], 2);
    header.sender = has_sender ? read(&bytes[6], 2) : 0;
    header.payload_bytes = read(&bytes[8], 2);
    header.backoff_steps = bytes[10];
    return header;
}

bool passes_crc(const Bytes& header)
{
    return crc_follows(header.data(), header_bytes - crc_bytes);
}

Bytes pack_messages(const BurstContent& content)
{
    Bytes payload;
    for (const auto& message : content.messages)
        append_message(payload, message, content.users ? std::optional(every_user) : std::nullopt);
    for (const auto& [user, message] : content.user_messages) {
        if (user < 0 || user >= content.users)
            throw std::invalid_argument("there is a message for user " + std::to_string(user) +
                                        " in a burst for " + std::to_string(content.users) +
                                        " users");
        append_message(payload, message, user);
    }
    if (payload.size() > max_payload_bytes)
        throw std::invalid_argument("a burst carries at most " + std::to_string(max_payload_bytes) +
                                    " bytes of messages");
    return payload;
}

int unpack_messages(const Bytes& payload, std::vector<Bytes>& messages)
{
    // A spoilt length must not cost the messages behind it, so the next is sought byte by byte.
    int failures = 0;
    bool is_seeking = false;
    for (std::size_t first = 0; first < payload.size();) {
        const auto length = sound_length(payload, first);
        if (length) {
            const auto* message = &payload[first + length_bytes];
            messages.emplace_back(message, message + length);
        }
        failures += !length && !is_seeking;
        is_seeking = !length;
        first += length ? packed_bytes(length) : 1;
    }
    return failures;
}

Bytes message_for(int user, const Header& header, const std::vector<Bytes>& messages)
{
    if (!header.users)
        return messages.empty() ? Bytes() : messages[0];
    for (const int address : {user, int(every_user)})
        for (const auto& message : messages)
            if (message[0] == address)
                return {message.begin() + address_bytes, message.end()};
    return {};
}

} // namespace gr::fddcsi::waveform
