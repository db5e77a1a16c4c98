// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <optional>

namespace gr::fddcsi::waveform
{

/// A radio's time, in two parts because one double cannot hold a Unix time to a sample.
struct DeviceTime {
    std::uint64_t seconds = 0;
    double fraction = 0; ///< From 0 to 1; negative only before time zero.

    DeviceTime after(double interval) const;
    DeviceTime after(std::int64_t samples, double rate) const;
    double since(const DeviceTime& earlier) const;

    /// The first time from this one on that is a multiple of `grid` samples from time zero.
    DeviceTime rounded_up(int grid, double rate) const;
};

/// Gives each sample of a received stream its time, and says when a period has passed.
class StreamClock
{
public:
    StreamClock(double rate, double period) : d_rate(rate), d_period(period) {}

    double rate() const { return d_rate; }
    DeviceTime time_of(std::int64_t position) const;

    void set_rate(std::int64_t position, double rate);

    /// Returns false if the stream has jumped: `time` is not the one predicted for `position`.
    bool set_time(std::int64_t position, DeviceTime time);

    /// The sample at which the next tick is due.
    std::int64_t next_tick() const;
    /// The time of that tick; the one after becomes the next.
    DeviceTime take_tick();

private:
    double d_rate, d_period;
    std::int64_t d_position = 0; ///< Where `d_time` holds.
    DeviceTime d_time;
    DeviceTime d_first_tick;
    std::int64_t d_ticks = 0;
};

/// Keeps timed bursts in order and apart.
class BurstSchedule
{
public:
    enum class Verdict { free, taken, clock_was_reset };

    explicit BurstSchedule(double rate) : d_rate(rate) {}

    /// Books the burst unless its time is `taken`.
    Verdict book(DeviceTime start, std::int64_t samples);

private:
    double d_rate;
    std::optional<DeviceTime> d_start;
    DeviceTime d_end;
    DeviceTime d_last_early;
    int d_early_run = 0; ///< Bursts in a row, in order among themselves, that came too early.
};

} // namespace gr::fddcsi::waveform
