// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sync_block.h>

#include <map>
#include <string>

namespace gr::fddcsi
{

using Counters = std::map<std::string, std::uint64_t>;

/// A stream block that drops what it cannot use, counts it, and warns on stderr.
class counting_block : virtual public gr::sync_block
{
public:
    /// What the block has handled and dropped so far. Any thread may ask.
    virtual Counters counters() const = 0;
};

/// Sends GNU Radio's own log, which goes to stdout by default, to stderr instead.
void log_to_stderr();

} // namespace gr::fddcsi
