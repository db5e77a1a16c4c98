// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/counting_block.h>

#include <chrono>
#include <mutex>

namespace gr::fddcsi
{

/// Named counters that any thread may read, with warnings on stderr at a bounded rate.
class Tally
{
public:
    explicit Tally(std::string owner) : d_owner(std::move(owner)) {}

    void count(const std::string& name, std::uint64_t amount = 1);
    void warn(const std::string& name, std::string_view cause, std::uint64_t amount = 1);
    Counters snapshot() const;

private:
    std::string d_owner;
    mutable std::mutex d_lock;
    Counters d_counts;
    std::map<std::string, std::chrono::steady_clock::time_point> d_quiet_until;
};

} // namespace gr::fddcsi
