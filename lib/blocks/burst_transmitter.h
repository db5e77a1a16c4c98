// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tally.h"
#include "waveform/burst_faults.h"
#include "waveform/modulator.h"

#include <functional>

namespace gr::fddcsi
{

/// What both transmitters share: streaming bursts in pieces, gr-uhd's tags and reports, and ending.
class burst_transmitter : virtual public counting_block
{
public:
    Counters counters() const override { return d_tally.snapshot(); }
    bool start() override;
    int work(int room, gr_vector_const_void_star&, gr_vector_void_star& outputs) override;

protected:
    burst_transmitter(const char* block_name, const Frame& frame, int time_grid);

    static gr::io_signature::sptr antenna_streams(const Frame& frame);

    /// Calls `send` or `send_in_stream` if it can, and returns whether anything was waiting.
    /// It may throw, which costs that burst.
    virtual bool send_next() = 0;
    /// Asked when nothing waits.
    virtual bool is_finished() { return d_upstream_is_done && empty_handled_p(); }

    /// A handler that throws costs that message.
    void on_message(const std::string& port, std::function<void(const pmt::pmt_t&)> handler);

    /// Sends a tagged burst, unless it would run into the one before. Returns whether it did.
    bool send(const BurstContent& content, std::optional<waveform::DeviceTime> time);
    /// Sends a burst, and then zeros up to `samples` in all.
    void send_in_stream(const BurstContent& content, std::int64_t samples);

    const waveform::BurstFormat& format() const { return d_modulator.format(); }

    Tally d_tally;

private:
    void begin(const waveform::Burst& burst, std::uint32_t number, std::int64_t samples);
    void tag(const char* key, const pmt::pmt_t& value);
    void read_report(const pmt::pmt_t& report);

    waveform::Modulator d_modulator;
    waveform::BurstSchedule d_schedule;
    waveform::BurstFaults d_faults;
    int d_time_grid;
    const waveform::Burst* d_burst = nullptr;
    std::int64_t d_sent = 0, d_to_send = 0;
    bool d_upstream_is_done = false;
};

} // namespace gr::fddcsi
