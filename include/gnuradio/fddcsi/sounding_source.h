// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/counting_block.h>
#include <gnuradio/fddcsi/frame.h>

namespace gr::fddcsi
{

/// Sends the user's uplink bursts, with the messages that wait.
///
/// Message inputs: `clock`, `messages` and `async_msgs`.
class sounding_source : virtual public counting_block
{
public:
    using sptr = std::shared_ptr<sounding_source>;

    /// A `timed` source answers each clock message with a burst, whose time is rounded up to a
    /// multiple of `time_grid` samples. Otherwise the stream is continuous. It ends after
    /// `soundings` bursts, unless that is 0. Messages make no burst longer than `turn_length`
    /// seconds; 0 stands for the sounding period. Give each run its own `sender`.
    static sptr make(const Frame& uplink, bool timed = true, std::uint64_t soundings = 0,
                     std::uint32_t first_number = 0, int time_grid = 1, int user = 0,
                     std::uint16_t sender = 0, double turn_length = 0);
};

} // namespace gr::fddcsi
