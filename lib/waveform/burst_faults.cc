// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/burst_faults.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::fddcsi::waveform
{
namespace
{

// gr-uhd's reports can lag by 0.1 s, which is a hundred bursts at the shortest period.
constexpr std::size_t remembered_bursts = 1024;
constexpr double stamp_tolerance = 1e-6; // seconds; times are rounded to the radio's ticks

} // namespace

void BurstFaults::note_burst(DeviceTime start, double duration)
{
    if (!d_sent.empty() && start.since(d_sent.front().start) < 0) // the clock was set back
        d_sent.clear();
    d_sent.push_front({start, duration});
    if (d_sent.size() > remembered_bursts)
        d_sent.pop_back();
}

void BurstFaults::note_acknowledgement(DeviceTime time)
{
    d_radio_acknowledges = true;
    for (auto& sent : d_sent) {
        if (sent.is_past)
            break;
        sent.is_past = time.since(sent.start) > sent.duration / 2;
    }
}

int BurstFaults::note_fault(Fault fault, DeviceTime time)
{
    auto due = std::find_if(d_sent.begin(), d_sent.end(), [&](const Sent& sent) {
        return time.since(sent.start) > -stamp_tolerance;
    });
    if (due == d_sent.end()) {
        auto& last = d_last_stray[fault];
        if (last && std::abs(time.since(*last)) < d_window)
            return 0;
        last = time;
        return 1;
    }
    int bursts = !std::exchange(due->has_fault[fault], true);
    // After a stall several bursts arrive together, and all that were due by then are late.
    if (fault == late && d_radio_acknowledges)
        while (++due != d_sent.end() && !due->is_past && !due->has_fault[underflow])
            bursts += !std::exchange(due->has_fault[late], true);
    return bursts;
}

} // namespace gr::fddcsi::waveform
