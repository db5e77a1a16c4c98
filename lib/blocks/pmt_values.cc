// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/pmt_values.h"

#include "waveform/packing.h"

#include <cmath>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t max_list_length = 1024; // a list can be a circle
constexpr std::uint64_t max_seconds = std::uint64_t(1) << 36;

} // namespace

std::vector<pmt::pmt_t> read_list(pmt::pmt_t list)
{
    std::vector<pmt::pmt_t> elements;
    for (; !pmt::is_null(list); list = pmt::cdr(list)) {
        if (!pmt::is_pair(list) || elements.size() == max_list_length)
            throw std::invalid_argument("expected a dict or a list");
        elements.push_back(pmt::car(list));
    }
    return elements;
}

pmt::pmt_t find_key(const pmt::pmt_t& dict, const std::string& key)
{
    const auto symbol = pmt::intern(key);
    for (const auto& entry : read_list(dict))
        if (pmt::is_pair(entry) && pmt::eq(pmt::car(entry), symbol))
            return pmt::cdr(entry);
    return nullptr;
}

pmt::pmt_t require_key(const pmt::pmt_t& dict, const std::string& key)
{
    if (auto value = find_key(dict, key))
        return value;
    throw std::invalid_argument("the key '" + key + "' is missing");
}

long read_count(const pmt::pmt_t& value, const std::string& name, long most)
{
    if (!pmt::is_integer(value) || pmt::to_long(value) < 0 || pmt::to_long(value) > most)
        throw std::invalid_argument(name + " must be an integer from 0 to " + std::to_string(most));
    return pmt::to_long(value);
}

waveform::DeviceTime read_time(const pmt::pmt_t& value)
{
    if (pmt::is_tuple(value) && pmt::length(value) == 2) {
        const auto seconds = pmt::tuple_ref(value, 0), fraction = pmt::tuple_ref(value, 1);
        const bool is_count =
            pmt::is_uint64(seconds) || (pmt::is_integer(seconds) && pmt::to_long(seconds) >= 0);
        if (is_count && pmt::to_uint64(seconds) < max_seconds && pmt::is_real(fraction) &&
            std::abs(pmt::to_double(fraction)) < max_seconds)
            return waveform::DeviceTime{pmt::to_uint64(seconds), 0}.after(pmt::to_double(fraction));
    }
    throw std::invalid_argument("a time must be a tuple of uint64 seconds and a double fraction");
}

pmt::pmt_t to_pmt(const waveform::DeviceTime& time)
{
    return pmt::make_tuple(pmt::from_uint64(time.seconds), pmt::from_double(time.fraction));
}

waveform::Bytes read_message(const pmt::pmt_t& value)
{
    if (!pmt::is_u8vector(value) || pmt::length(value) > waveform::max_message_bytes)
        throw std::invalid_argument("a message must be a u8 vector of at most " +
                                    std::to_string(waveform::max_message_bytes) + " bytes");
    return pmt::length(value) ? pmt::u8vector_elements(value) : waveform::Bytes();
}

pmt::pmt_t to_pmt(const waveform::Bytes& bytes)
{
    return pmt::init_u8vector(bytes.size(), bytes);
}

} // namespace gr::fddcsi
