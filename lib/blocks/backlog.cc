// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/backlog.h>

#include <gnuradio/block_registry.h>

#include <algorithm>

namespace gr::fddcsi
{

std::size_t subscriber_backlog(gr::basic_block& block, const pmt::pmt_t& port)
{
    std::size_t longest = 0;
    for (auto rest = block.message_subscribers(port); pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const auto target = pmt::car(rest);
        const auto listener = global_block_registry.block_lookup(pmt::car(target));
        longest = std::max(longest, listener->nmsgs(pmt::cdr(target)));
    }
    return longest;
}

} // namespace gr::fddcsi
