// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/basic_block.h>

namespace gr::fddcsi
{

/// The longest message queue among the blocks that listen to `port` of `block`.
///
/// Message ports have no back-pressure, so a block that must lose nothing waits on this.
std::size_t subscriber_backlog(gr::basic_block& block, const pmt::pmt_t& port);

} // namespace gr::fddcsi
