// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/coding.h"
#include "waveform/device_time.h"

#include <pmt/pmt.h>

/// Reading PMTs that anyone may have sent. What does not fit throws std::invalid_argument.
namespace gr::fddcsi
{

/// The elements of a list.
std::vector<pmt::pmt_t> read_list(pmt::pmt_t list);

/// The value of `key` in a dict, or null.
pmt::pmt_t find_key(const pmt::pmt_t& dict, const std::string& key);
pmt::pmt_t require_key(const pmt::pmt_t& dict, const std::string& key);

/// An integer from 0 to `most`. The error calls it `name`.
long read_count(const pmt::pmt_t& value, const std::string& name, long most);

/// From gr-uhd's tuple of whole seconds and their fraction.
waveform::DeviceTime read_time(const pmt::pmt_t& value);
pmt::pmt_t to_pmt(const waveform::DeviceTime& time);

/// From a u8 vector that is short enough for a burst.
waveform::Bytes read_message(const pmt::pmt_t& value);
pmt::pmt_t to_pmt(const waveform::Bytes& bytes);

} // namespace gr::fddcsi
