// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tally.h"

#include <gnuradio/logger.h>

#include <spdlog/sinks/stdout_sinks.h>

#include <cstdio>

namespace gr::fddcsi
{
namespace
{

constexpr std::chrono::seconds log_interval{2};

} // namespace

void Tally::count(const std::string& name, std::uint64_t amount)
{
    const std::lock_guard guard(d_lock);
    if (amount)
        d_counts[name] += amount;
}

void Tally::warn(const std::string& name, std::string_view cause, std::uint64_t amount)
{
    std::unique_lock guard(d_lock);
    const auto total = d_counts[name] += amount;
    const auto now = std::chrono::steady_clock::now();
    if (now < d_quiet_until[name])
        return;
    d_quiet_until[name] = now + log_interval;
    guard.unlock();
    const auto line = "fddcsi." + d_owner + ": " + std::string(cause) + " (" + name + ": " +
                      std::to_string(total) + ")\n";
    std::fputs(line.c_str(), stderr);
}

Counters Tally::snapshot() const
{
    const std::lock_guard guard(d_lock);
    return d_counts;
}

void log_to_stderr()
{
    const auto backend = std::static_pointer_cast<spdlog::sinks::dist_sink_mt>(
        gr::logging::singleton().default_backend());
    const auto sink = std::make_shared<spdlog::sinks::stderr_sink_mt>();
    sink->set_pattern(gr::logging::default_pattern);
    backend->set_sinks({sink});
}

} // namespace gr::fddcsi
