// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/packing.h"

#include <boost/crc.hpp>

#include <cmath>
#include <stdexcept>
#include <string>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int crc_bytes = 4;
constexpr int length_bytes = 2;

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

} // namespace

double Header::backoff_gain() const
{
    return std::pow(10, -backoff_steps * backoff_step_db / 20);
}

Bytes pack_header(const Header& header)
{
    Bytes bytes;
    append(bytes, header.version, 1);
    append(bytes, header.direction == Direction::downlink, 1);
    append(bytes, header.number, 4);
    append(bytes, header.pilot_symbols, 2);
    append(bytes, header.payload_bytes, 2);
    append(bytes, header.backoff_steps, 1);
    append(bytes, crc(bytes.data(), bytes.size()), crc_bytes);
    return bytes;
}

std::optional<Header> unpack_header(const Bytes& bytes)
{
    if (bytes.size() != header_bytes || !crc_follows(bytes.data(), header_bytes - crc_bytes))
        return std::nullopt;
    Header header;
    header.version = bytes[0];
    header.direction = bytes[1] ? Direction::downlink : Direction::uplink;
    header.number = read(&bytes[2], 4);
    header.pilot_symbols = read(&bytes[6], 2);
    header.payload_bytes = read(&bytes[8], 2);
    header.backoff_steps = bytes[10];
    return header;
}

Bytes pack_messages(const std::vector<Bytes>& messages)
{
    Bytes payload;
    for (const auto& message : messages) {
        if (message.empty())
            continue;
        if (message.size() > max_message_bytes)
            throw std::invalid_argument("a message may have at most " +
                                        std::to_string(max_message_bytes) + " bytes");
        const auto first = payload.size();
        append(payload, message.size(), length_bytes);
        payload.insert(payload.end(), message.begin(), message.end());
        append(payload, crc(&payload[first], payload.size() - first), crc_bytes);
    }
    return payload;
}

int unpack_messages(const Bytes& payload, std::vector<Bytes>& messages)
{
    int failures = 0;
    for (std::size_t first = 0; first < payload.size();) {
        const auto* entry = &payload[first];
        const std::size_t left = payload.size() - first;
        const std::size_t length = left < length_bytes ? 0 : read(entry, length_bytes);
        const std::size_t size = packed_bytes(length);
        if (!size || size > left)
            return failures + 1;
        if (crc_follows(entry, length_bytes + length))
            messages.emplace_back(entry + length_bytes, entry + length_bytes + length);
        else
            ++failures;
        first += size;
    }
    return failures;
}

} // namespace gr::fddcsi::waveform
