// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/counting_block.h>
#include <gnuradio/fddcsi/frame.h>

namespace gr::fddcsi
{

/// Turns each PDU of beam weights into a downlink burst, on one stream for each antenna.
///
/// Message inputs: `pdus` and `async_msgs`.
class pilot_generator : virtual public counting_block
{
public:
    using sptr = std::shared_ptr<pilot_generator>;

    /// A burst's time is rounded up to a multiple of `time_grid` samples.
    static sptr make(const Frame& downlink, int time_grid = 1);
};

} // namespace gr::fddcsi
