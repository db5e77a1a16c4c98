// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/device_time.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr double rounding_samples = 1e-3;
// One early burst is a stale one. A run of them means that the device's clock was set back.
constexpr int early_bursts_for_reset = 3;

} // namespace

DeviceTime DeviceTime::after(double interval) const
{
    const double whole = std::max(std::floor(fraction + interval), -static_cast<double>(seconds));
    const DeviceTime sum{seconds + static_cast<std::int64_t>(whole), fraction + (interval - whole)};
    if (sum.fraction >= 1)
        return {sum.seconds + 1, sum.fraction - 1};
    return {sum.seconds, sum.seconds ? std::max(sum.fraction, 0.0) : sum.fraction};
}

DeviceTime DeviceTime::after(std::int64_t samples, double rate) const
{
    const double whole = std::trunc(samples / rate);
    return after(whole).after(std::fma(-whole, rate, samples) / rate);
}

double DeviceTime::since(const DeviceTime& earlier) const
{
    return static_cast<std::int64_t>(seconds - earlier.seconds) + (fraction - earlier.fraction);
}

DeviceTime DeviceTime::rounded_up(int grid, double rate) const
{
    // The ticks of the whole seconds overflow a double, so only their remainder is formed.
    const double whole_rate = std::floor(rate);
    const auto remainder = seconds % grid * static_cast<std::uint64_t>(std::fmod(whole_rate, grid));
    const double before = std::fmod(remainder % grid + seconds * (rate - whole_rate), grid);
    const double tick = std::ceil((before + fraction * rate - rounding_samples) / grid) * grid;
    return DeviceTime{seconds, 0}.after((tick - before) / rate);
}

DeviceTime StreamClock::time_of(std::int64_t position) const
{
    return d_time.after(position - d_position, d_rate);
}

void StreamClock::set_rate(std::int64_t position, double rate)
{
    if (rate == d_rate)
        return;
    d_time = time_of(position);
    d_position = position;
    d_rate = rate;
}

bool StreamClock::set_time(std::int64_t position, DeviceTime time)
{
    const double jump = time.since(time_of(position)) * d_rate;
    if (position > 0 && std::abs(jump) < 0.5)
        return true;
    d_position = position;
    d_time = time;
    const double periods = (time.since(d_first_tick) + 0.5 / d_rate) / d_period;
    if (position == 0 || jump < 0 || periods > 1e15) {
        d_first_tick = time;
        d_ticks = 0;
    } else {
        d_ticks = std::max(d_ticks, static_cast<std::int64_t>(periods));
    }
    return position == 0;
}

std::int64_t StreamClock::next_tick() const
{
    return d_position + std::llround(d_first_tick.after(d_ticks * d_period).since(d_time) * d_rate);
}

DeviceTime StreamClock::take_tick()
{
    const auto time = time_of(next_tick());
    ++d_ticks;
    return time;
}

BurstSchedule::Verdict BurstSchedule::book(DeviceTime start, std::int64_t samples)
{
    auto verdict = Verdict::free;
    if (d_start && start.since(d_end) * d_rate < -rounding_samples) {
        if (start.since(*d_start) >= 0)
            return Verdict::taken;
        d_early_run = d_early_run && start.since(d_last_early) > 0 ? d_early_run + 1 : 1;
        d_last_early = start;
        if (d_early_run < early_bursts_for_reset)
            return Verdict::taken;
        verdict = Verdict::clock_was_reset;
    }
    d_early_run = 0;
    d_start = start;
    d_end = start.after(samples, d_rate);
    return verdict;
}

} // namespace gr::fddcsi::waveform
