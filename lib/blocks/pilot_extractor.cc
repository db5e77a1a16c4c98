// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/pilot_extractor.h>

#include "blocks/pmt_values.h"
#include "blocks/tally.h"
#include "waveform/receiver.h"

#include <gnuradio/fddcsi/backlog.h>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <boost/thread/thread_only.hpp>

#include <cmath>
#include <thread>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t max_backlog = 16;
constexpr double rate_tolerance = 1e-7;
// Samples a second, over all antennas, from which just reading them takes a tenth of a core.
constexpr double fast_stream = 100e6;
// gr-uhd hands over one packet at a time, and waking for each costs more than reading it. So after
// a call that brought less than this, the next ones are left to gather.
constexpr std::chrono::duration<double> gathering_time = std::chrono::microseconds(100);
constexpr int gatherings_in_buffer = 4; // at least, or the source would have to wait

bool is_fast(const Frame& frame)
{
    return frame.sample_rate() * frame.receive_antennas() >= fast_stream;
}

gr::io_signature::sptr antenna_streams(const Frame& frame)
{
    const int streams = frame.receive_antennas();
    return gr::io_signature::make(streams, streams, sizeof(gr_complex));
}

/// Adds a key that `dict` does not have yet, without the search that pmt::dict_add makes.
void add(pmt::pmt_t& dict, const char* key, const pmt::pmt_t& value)
{
    dict = pmt::dcons(pmt::cons(pmt::mp(key), value), dict);
}

struct LossWords {
    const char *cause, *counter, *warning;
};

LossWords words_for(waveform::Loss loss)
{
    switch (loss) {
    case waveform::Loss::header:
        return {
            "header", "header_errors",
            "a burst's header failed its CRC: the signal is weak, or the two ends' links differ"};
    case waveform::Loss::version:
        return {"version", "unknown_version",
                "dropped a burst of a newer format; update gr-fddcsi on this host"};
    case waveform::Loss::collision:
        return {"collision", "collisions", "dropped a burst that collided with another sender's"};
    case waveform::Loss::damaged:
        return {"damaged", "damaged", "dropped a burst that broke off or held bad samples"};
    case waveform::Loss::frequency:
        return {"frequency", "off_frequency", "dropped a burst that is too far off the carrier"};
    case waveform::Loss::cut:
        break;
    }
    return {"cut", "cut", "dropped a burst of which samples are missing"};
}

class pilot_extractor_impl : public pilot_extractor, private waveform::Receiver::Listener
{
public:
    pilot_extractor_impl(const Frame& frame, bool lossless, int user, double clock_delay)
        : gr::sync_block("pilot_extractor", antenna_streams(frame),
                         gr::io_signature::make(0, 0, 0)),
          d_tally(name()), d_receiver(frame, *this, is_fast(frame)),
          d_clock(frame.sample_rate(), frame.sounding_period), d_lossless(lossless), d_user(user),
          d_clock_delay(std::llround(clock_delay * frame.sample_rate())),
          d_streams(frame.receive_antennas())
    {
        if (frame.sounding_period * frame.band.subcarrier_spacing < 1)
            throw std::invalid_argument("sounding_period is shorter than one symbol");
        for (const auto& port : {d_pdus_port, d_messages_port, d_losses_port, d_clock_port})
            message_port_register_out(port);
        set_history(d_receiver.lookback() + 1);
    }

    Counters counters() const override { return d_tally.snapshot(); }

    Levels levels() const override
    {
        const std::lock_guard guard(d_levels_lock);
        return d_levels;
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star&) override
    {
        for (std::size_t antenna = 0; antenna < inputs.size(); ++antenna)
            d_streams[antenna] =
                static_cast<const gr_complex*>(inputs[antenna]) + d_receiver.lookback();
        d_work_start = d_receiver.position();
        // gr-uhd tags all channels alike.
        get_tags_in_window(d_tags, 0, 0, count);
        std::stable_sort(d_tags.begin(), d_tags.end(),
                         [](const auto& a, const auto& b) { return a.offset < b.offset; });
        for (const auto& tag : d_tags) {
            receive_up_to(d_work_start + (tag.offset - nitems_read(0)));
            read_tag(tag);
        }
        receive_up_to(d_work_start + count);
        let_packets_gather(count);
        return count;
    }

private:
    const Frame& frame() const { return d_receiver.format().frame; }

    void let_packets_gather(int count) const
    {
        const double enough = gathering_time.count() * frame().sample_rate();
        if (is_fast(frame()) && count < enough &&
            detail()->input(0)->max_possible_items_available() > gatherings_in_buffer * enough)
            std::this_thread::sleep_for(gathering_time);
    }

    void receive_up_to(std::int64_t end)
    {
        while (d_receiver.position() < end) {
            const auto position = d_receiver.position(), tick = d_clock.next_tick() + d_clock_delay;
            if (tick <= position)
                publish(d_clock_port,
                        pmt::dict_add(pmt::make_dict(), d_rx_time, to_pmt(d_clock.take_tick())));
            else
                d_receiver.push(d_streams.data(), position - d_work_start,
                                std::min(tick, end) - d_work_start);
        }
    }

    void read_tag(const gr::tag_t& tag)
    {
        try {
            if (pmt::eq(tag.key, d_rx_rate))
                read_rate(tag.value);
            if (pmt::eq(tag.key, d_rx_time))
                set_time(read_time(tag.value));
        } catch (const std::invalid_argument& error) {
            d_tally.warn("invalid", std::string("ignored a tag: ") + error.what());
        }
    }

    void set_time(waveform::DeviceTime time)
    {
        // A burst that the jump cuts is dated by the clock as it was.
        auto clock = d_clock;
        if (!clock.set_time(d_receiver.position(), time)) {
            d_tally.warn("overflows", "samples are missing: rx_time has jumped");
            d_receiver.interrupt();
        }
        d_clock = clock;
    }

    void read_rate(const pmt::pmt_t& value)
    {
        const double rate =
            pmt::is_real(value) || pmt::is_integer(value) ? pmt::to_double(value) : 0;
        const double ratio = rate / frame().sample_rate();
        if (!(std::abs(ratio - 1) <= rate_tolerance))
            d_tally.warn("wrong_rate",
                         fmt::format("the stream has {:.10g} samples/s but the link needs {:.10g}; "
                                     "choose a master clock that is a multiple of that",
                                     rate, frame().sample_rate()));
        if (ratio > 1.0 / 16 && ratio < 16)
            d_clock.set_rate(d_receiver.position(), rate);
    }

    void publish(const pmt::pmt_t& port, const pmt::pmt_t& message)
    {
        while (d_lossless && subscriber_backlog(*this, port) >= max_backlog) {
            boost::this_thread::interruption_point();
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        }
        message_port_pub(port, message);
    }

    bool is_uplink() const { return frame().direction == Direction::uplink; }

    /// The keys that a burst's messages have too.
    pmt::pmt_t identify(const waveform::ReceivedBurst& burst) const
    {
        auto meta = pmt::make_dict();
        add(meta, "pdu_num", pmt::from_long(burst.header.number));
        add(meta, "rx_time", to_pmt(d_clock.time_of(burst.start)));
        add(meta, "user", pmt::from_long(is_uplink() ? burst.header.user : d_user));
        if (is_uplink())
            add(meta, "sender", pmt::from_long(burst.header.sender));
        return meta;
    }

    pmt::pmt_t describe(const waveform::ReceivedBurst& burst, pmt::pmt_t meta) const
    {
        const auto& header = burst.header;
        const double rate = d_clock.rate();
        add(meta, "sample_rate", pmt::from_double(rate));
        add(meta, "pilot_delay",
            pmt::from_double(d_receiver.format().pilot_middle(header, 0) / rate));
        add(meta, "frequency_offset", pmt::from_double(burst.frequency_offset * rate));
        add(meta, "snr_db", pmt::from_double(burst.snr_db));
        add(meta, "noise_variance", pmt::from_double(burst.noise_variance));
        add(meta, "clipped", pmt::from_bool(burst.clipped));
        add(meta, "collided", pmt::from_bool(burst.collided));
        add(meta, "interfered", pmt::from_bool(burst.interfered));
        add(meta, "unsettled", pmt::from_bool(burst.unsettled));
        const auto& band = frame().band;
        if (is_uplink()) {
            add(meta, "shape", pmt::init_s64vector(2, {band.subcarriers, band.antennas}));
        } else {
            add(meta, "shape", pmt::init_s64vector(2, {header.pilot_symbols, band.subcarriers}));
            add(meta, "users", pmt::from_long(header.users));
            add(meta, "message", to_pmt(message_for(d_user, header, burst.messages)));
        }
        return meta;
    }

    void on_burst(const waveform::ReceivedBurst& burst) override
    {
        const auto identity = identify(burst);
        if (is_uplink())
            for (const auto& message : burst.messages)
                publish(d_messages_port, pmt::cons(identity, to_pmt(message)));
        publish(d_pdus_port, pmt::cons(describe(burst, identity),
                                       pmt::init_c32vector(burst.pilots.size(), burst.pilots)));
        warn_about(burst);
        d_tally.count("messages", burst.messages.size());
        d_tally.count("bursts");
    }

    void warn_about(const waveform::ReceivedBurst& burst)
    {
        if (burst.failed_messages)
            d_tally.warn("message_errors", "a message failed its CRC", burst.failed_messages);
        if (burst.clipped)
            d_tally.warn("clipped", "a burst reached the converter's full scale");
        if (burst.collided)
            d_tally.warn("collisions",
                         fmt::format("another sender's burst overlapped that of {}",
                                     is_uplink() ? fmt::format("user {}", burst.header.user)
                                                 : "the station"));
        if (burst.interfered)
            d_tally.warn(
                "interfered",
                "a burst's pilots were far noisier than the receiver is: "
                "from another transmitter, distortion, or echoes that outlast the cyclic prefix");
        if (burst.unsettled)
            d_tally.warn("unsettled", "the sender's gain was still changing when its pilots began; "
                                      "raise the link's settling_time");
    }

    void on_loss(const waveform::LostBurst& lost) override
    {
        const auto words = words_for(lost.cause);
        std::string warning = words.warning;
        auto loss = pmt::make_dict();
        add(loss, "rx_time", to_pmt(d_clock.time_of(lost.start)));
        add(loss, "cause", pmt::mp(words.cause));
        if (lost.user) {
            add(loss, "user", pmt::from_long(*lost.user));
            warning += fmt::format(", from user {}", *lost.user);
        }
        if (lost.cause == waveform::Loss::frequency) {
            const double offset = lost.frequency_offset * d_clock.rate();
            add(loss, "frequency_offset", pmt::from_double(offset));
            warning += fmt::format(": by {:+.1f} kHz ({:+.0f} ppm), where ±{:.1f} kHz is searched",
                                   offset / 1e3, offset / frame().band.carrier * 1e6,
                                   d_receiver.format().max_frequency_offset() / 1e3);
        }
        publish(d_losses_port, loss);
        d_tally.warn(words.counter, warning);
    }

    void on_levels(const Levels& levels) override
    {
        const std::lock_guard guard(d_levels_lock);
        d_levels = levels;
    }

    void on_nonfinite_samples() override
    {
        d_tally.warn("nonfinite", "the input holds NaN or infinite samples");
    }

    const pmt::pmt_t d_pdus_port = pmt::mp("pdus"), d_messages_port = pmt::mp("messages"),
                     d_losses_port = pmt::mp("losses"), d_clock_port = pmt::mp("clock"),
                     d_rx_time = pmt::mp("rx_time"), d_rx_rate = pmt::mp("rx_rate");
    Tally d_tally;
    waveform::Receiver d_receiver;
    waveform::StreamClock d_clock;
    bool d_lossless;
    int d_user;
    std::int64_t d_clock_delay; ///< In samples.
    mutable std::mutex d_levels_lock;
    Levels d_levels;
    std::vector<const gr_complex*> d_streams;
    std::int64_t d_work_start = 0; ///< The position of the streams' first sample.
    std::vector<gr::tag_t> d_tags;
};

} // namespace

pilot_extractor::sptr pilot_extractor::make(const Frame& frame, bool lossless, int user,
                                            double clock_delay)
{
    if (!(clock_delay >= 0 && clock_delay <= frame.sounding_period + frame.turnaround))
        throw std::invalid_argument("clock_delay must be from 0 to sounding_period + turnaround");
    return gnuradio::make_block_sptr<pilot_extractor_impl>(frame, lossless, user, clock_delay);
}

} // namespace gr::fddcsi
