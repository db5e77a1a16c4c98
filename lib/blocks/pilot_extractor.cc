// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/pilot_extractor.h>

#include "blocks/pmt_values.h"
#include "blocks/tally.h"
#include "waveform/receiver.h"

#include <gnuradio/fddcsi/backlog.h>

#include <boost/thread/thread_only.hpp>

#include <cmath>
#include <thread>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t max_backlog = 16;
constexpr double rate_tolerance = 1e-7;

gr::io_signature::sptr antenna_streams(const Frame& frame)
{
    const int streams = frame.receive_antennas();
    return gr::io_signature::make(streams, streams, sizeof(gr_complex));
}

class pilot_extractor_impl : public pilot_extractor, private waveform::Receiver::Listener
{
public:
    pilot_extractor_impl(const Frame& frame, bool lossless)
        : gr::sync_block("pilot_extractor", antenna_streams(frame),
                         gr::io_signature::make(0, 0, 0)),
          d_tally(name()), d_receiver(frame, *this),
          d_clock(frame.sample_rate(), frame.sounding_period), d_lossless(lossless),
          d_streams(frame.receive_antennas())
    {
        if (frame.sounding_period * frame.band.subcarrier_spacing < 1)
            throw std::invalid_argument("sounding_period is shorter than one symbol");
        for (const auto& port : {d_pdus_port, d_messages_port, d_clock_port})
            message_port_register_out(port);
    }

    Counters counters() const override { return d_tally.snapshot(); }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star&) override
    {
        for (std::size_t antenna = 0; antenna < inputs.size(); ++antenna)
            d_streams[antenna] = static_cast<const gr_complex*>(inputs[antenna]);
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
        return count;
    }

private:
    const Frame& frame() const { return d_receiver.format().frame; }

    void receive_up_to(std::int64_t end)
    {
        while (d_receiver.position() < end) {
            const auto position = d_receiver.position(), tick = d_clock.next_tick();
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
            if (pmt::eq(tag.key, d_rx_time) &&
                !d_clock.set_time(d_receiver.position(), read_time(tag.value))) {
                d_tally.warn("overflows", "samples are missing: rx_time has jumped");
                d_receiver.interrupt();
            }
        } catch (const std::invalid_argument& error) {
            d_tally.warn("invalid", std::string("ignored a tag: ") + error.what());
        }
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

    pmt::pmt_t describe(const waveform::ReceivedBurst& burst) const
    {
        auto meta = pmt::make_dict();
        const auto add = [&](const char* key, const pmt::pmt_t& value) {
            meta = pmt::dict_add(meta, pmt::mp(key), value);
        };
        add("pdu_num", pmt::from_long(burst.number));
        add("rx_time", to_pmt(d_clock.time_of(burst.start)));
        add("sample_rate", pmt::from_double(d_clock.rate()));
        add("frequency_offset", pmt::from_double(burst.frequency_offset * d_clock.rate()));
        add("snr_db", pmt::from_double(burst.snr_db));
        add("noise_variance", pmt::from_double(burst.noise_variance));
        add("clipped", pmt::from_bool(burst.clipped));
        const auto& band = frame().band;
        if (frame().direction == Direction::uplink) {
            add("shape", pmt::init_s64vector(2, {band.subcarriers, band.antennas}));
        } else {
            add("shape", pmt::init_s64vector(2, {burst.pilot_symbols, band.subcarriers}));
            add("message", to_pmt(burst.messages.empty() ? waveform::Bytes() : burst.messages[0]));
        }
        return meta;
    }

    void on_burst(const waveform::ReceivedBurst& burst) override
    {
        if (frame().direction == Direction::uplink)
            for (const auto& message : burst.messages)
                publish(d_messages_port, pmt::cons(pmt::make_dict(), to_pmt(message)));
        publish(d_pdus_port,
                pmt::cons(describe(burst), pmt::init_c32vector(burst.pilots.size(), burst.pilots)));
        if (burst.failed_messages)
            d_tally.warn("message_errors", "a message failed its CRC", burst.failed_messages);
        if (burst.clipped)
            d_tally.warn("clipped", "a burst reached full scale; lower the receive gain");
        d_tally.count("messages", burst.messages.size());
        d_tally.count("bursts");
    }

    void on_loss(waveform::Loss loss) override
    {
        switch (loss) {
        case waveform::Loss::header:
            return d_tally.warn("header_errors", "a burst's header failed its CRC: the signal is "
                                                 "weak, or the two ends' links differ");
        case waveform::Loss::version:
            return d_tally.warn("unknown_version", "dropped a burst of a newer format; "
                                                   "update gr-fddcsi on this host");
        case waveform::Loss::damaged:
            return d_tally.warn("damaged", "dropped a burst that broke off or held bad samples");
        case waveform::Loss::cut:
            return d_tally.warn("cut", "dropped a burst of which samples are missing");
        }
    }

    void on_nonfinite_samples() override
    {
        d_tally.warn("nonfinite", "the input holds NaN or infinite samples");
    }

    const pmt::pmt_t d_pdus_port = pmt::mp("pdus"), d_messages_port = pmt::mp("messages"),
                     d_clock_port = pmt::mp("clock"), d_rx_time = pmt::mp("rx_time"),
                     d_rx_rate = pmt::mp("rx_rate");
    Tally d_tally;
    waveform::Receiver d_receiver;
    waveform::StreamClock d_clock;
    bool d_lossless;
    std::vector<const gr_complex*> d_streams;
    std::int64_t d_work_start = 0; ///< The position of the streams' first sample.
    std::vector<gr::tag_t> d_tags;
};

} // namespace

pilot_extractor::sptr pilot_extractor::make(const Frame& frame, bool lossless)
{
    return gnuradio::make_block_sptr<pilot_extractor_impl>(frame, lossless);
}

} // namespace gr::fddcsi
