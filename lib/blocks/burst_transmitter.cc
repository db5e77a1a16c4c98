// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/burst_transmitter.h"

#include "blocks/pmt_values.h"

#include <gnuradio/host_buffer.h>

namespace gr::fddcsi
{
namespace
{

constexpr int max_time_grid = 1 << 20;

/// A report's time is a pair, unlike a tag's, and a radio need not give one.
std::optional<waveform::DeviceTime> report_time(const pmt::pmt_t& fields)
{
    const auto time = find_key(fields, "time_spec");
    if (!time || !pmt::is_pair(time))
        return std::nullopt;
    return read_time(pmt::make_tuple(pmt::car(time), pmt::cdr(time)));
}

} // namespace

burst_transmitter::burst_transmitter(const char* block_name, const Frame& frame, int time_grid)
    : d_tally(block_name), d_modulator(frame), d_schedule(frame.sample_rate()),
      d_faults(frame.sounding_period / 2), d_time_grid(time_grid)
{
    if (time_grid < 1 || time_grid > max_time_grid)
        throw std::invalid_argument("time_grid must be from 1 to " + std::to_string(max_time_grid) +
                                    " samples");
    on_message("async_msgs", [this](const pmt::pmt_t& report) { read_report(report); });
    // GNU Radio would end the block at once, with bursts still waiting.
    set_msg_handler(pmt::mp("system"), [this](const pmt::pmt_t&) { d_upstream_is_done = true; });
}

gr::io_signature::sptr burst_transmitter::antenna_streams(const Frame& frame)
{
    const int streams = frame.transmit_antennas();
    // A usual buffer takes two of Linux's 4096 shared memory segments, and the receiver needs one
    // for each antenna too. This kind takes none, for the price of a copy.
    constexpr int most_usual_buffers = 512;
    if (streams > most_usual_buffers)
        return gr::io_signature::make(streams, streams, sizeof(gr_complex), gr::host_buffer::type);
    return gr::io_signature::make(streams, streams, sizeof(gr_complex));
}

bool burst_transmitter::start()
{
    d_upstream_is_done = false;
    d_sent = d_to_send = 0;
    return true;
}

void burst_transmitter::on_message(const std::string& port,
                                   std::function<void(const pmt::pmt_t&)> handler)
{
    message_port_register_in(pmt::mp(port));
    set_msg_handler(pmt::mp(port), [this, port, handler](const pmt::pmt_t& message) {
        try {
            handler(message);
        } catch (const std::exception& error) {
            d_tally.warn("invalid", "dropped a message on " + port + ": " + error.what());
        }
    });
}

void burst_transmitter::read_report(const pmt::pmt_t& report)
{
    if (!pmt::is_pair(report) || !pmt::eq(pmt::car(report), pmt::mp("uhd_async_msg")))
        throw std::invalid_argument("expected gr-uhd's pair of uhd_async_msg and a dict");
    const auto events = find_key(pmt::cdr(report), "event_code");
    if (!events) // a source's report of overflows
        return;
    using Faults = waveform::BurstFaults;
    const auto time = report_time(pmt::cdr(report));
    const auto count = [&](Faults::Fault fault, const char* counter, const char* cause) {
        if (const int bursts = time ? d_faults.note_fault(fault, *time) : 1)
            d_tally.warn(counter, cause, bursts);
    };
    for (const auto& event : read_list(events)) {
        const auto code = pmt::symbol_to_string(event);
        if (code == "burst_ack" && time)
            d_faults.note_acknowledgement(*time);
        else if (code == "time_error")
            count(Faults::late, "late", "the radio got a burst too late to send it");
        else if (code == "underflow" || code == "underflow_in_packet")
            count(Faults::underflow, "underflows", "the radio ran out of samples during a burst");
        else if (code == "seq_error" || code == "seq_error_in_burst")
            count(Faults::sequence_error, "sequence_errors",
                  "packets were lost on the way to the radio");
    }
}

bool burst_transmitter::send(const BurstContent& content, std::optional<waveform::DeviceTime> time)
{
    using Verdict = waveform::BurstSchedule::Verdict;
    const auto& burst = d_modulator.modulate(content);
    if (time) {
        time = time->rounded_up(d_time_grid, format().frame.sample_rate());
        const auto verdict = d_schedule.book(*time, burst.length);
        if (verdict == Verdict::taken) {
            d_tally.warn("overlapping", "dropped a burst due before the end of the previous one");
            return false;
        }
        if (verdict == Verdict::clock_was_reset)
            d_tally.warn("clock_resets", "the device's clock has been set back");
        d_faults.note_burst(*time, burst.length / format().frame.sample_rate());
        tag("tx_time", to_pmt(*time));
    }
    tag("packet_len", pmt::from_long(burst.length));
    begin(burst, content.number, burst.length);
    return true;
}

void burst_transmitter::send_in_stream(const BurstContent& content, std::int64_t samples)
{
    begin(d_modulator.modulate(content), content.number, samples);
}

void burst_transmitter::begin(const waveform::Burst& burst, std::uint32_t number,
                              std::int64_t samples)
{
    tag("pdu_num", pmt::from_long(number));
    d_burst = &burst;
    d_sent = 0;
    d_to_send = samples;
    d_tally.count("bursts");
    if (burst.backoff_steps)
        d_tally.count("backed_off");
}

void burst_transmitter::tag(const char* key, const pmt::pmt_t& value)
{
    add_item_tag(0, nitems_written(0), pmt::mp(key), value, alias_pmt());
}

int burst_transmitter::work(int room, gr_vector_const_void_star&, gr_vector_void_star& outputs)
{
    while (d_sent == d_to_send) {
        try {
            if (!send_next())
                return is_finished() ? WORK_DONE : 0;
        } catch (const std::exception& error) {
            d_tally.warn("invalid", std::string("dropped a burst: ") + error.what());
        }
    }
    const int count = std::min<std::int64_t>(room, d_to_send - d_sent);
    const auto first = std::min(d_sent, d_burst->length);
    const int from_burst = std::min<std::int64_t>(count, d_burst->length - first);
    for (std::size_t antenna = 0; antenna < outputs.size(); ++antenna) {
        auto* out = static_cast<gr_complex*>(outputs[antenna]);
        std::copy_n(d_burst->samples.data() + antenna * d_burst->length + first, from_burst, out);
        std::fill(out + from_burst, out + count, gr_complex());
    }
    d_sent += count;
    return count;
}

} // namespace gr::fddcsi
