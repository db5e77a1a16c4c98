// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/counting_block.h>
#include <gnuradio/fddcsi/frame.h>
#include <gnuradio/fddcsi/levels.h>

namespace gr::fddcsi
{

/// Finds the bursts in one stream for each receiving antenna, and publishes a PDU for each.
///
/// Message outputs: `pdus`, `messages`, `losses` and `clock`.
class pilot_extractor : virtual public counting_block
{
public:
    using sptr = std::shared_ptr<pilot_extractor>;

    /// A `lossless` extractor waits for its listeners, which suits a recording but not a radio.
    /// Of a downlink burst that is shared, it gives the message for `user`. Each `clock` message
    /// comes `clock_delay` seconds after the time that it bears.
    static sptr make(const Frame& frame, bool lossless = false, int user = 0,
                     double clock_delay = 0);

    /// Over the last two sounding periods or so, and empty until then. Any thread may ask.
    virtual Levels levels() const = 0;
};

} // namespace gr::fddcsi
