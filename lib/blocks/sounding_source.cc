// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/sounding_source.h>

#include "blocks/burst_transmitter.h"
#include "blocks/pmt_values.h"

#include <cmath>
#include <deque>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t max_waiting = 64;

class sounding_source_impl : public sounding_source, public burst_transmitter
{
public:
    sounding_source_impl(const Frame& frame, bool timed, std::uint64_t soundings,
                         std::uint32_t first_number, int time_grid, int user, std::uint16_t sender,
                         double turn_length)
        : gr::sync_block("sounding_source", gr::io_signature::make(0, 0, 0),
                         antenna_streams(frame)),
          burst_transmitter("sounding_source", frame, time_grid), d_timed(timed),
          d_soundings(soundings), d_first_number(first_number), d_user(user), d_sender(sender),
          d_period(frame.sounding_period * frame.sample_rate()),
          d_room(std::floor((turn_length ? turn_length * frame.sample_rate() : d_period) + 1e-6) -
                 (timed ? time_grid - 1 : 0))
    {
        if (!fits(0))
            throw std::invalid_argument(
                std::string(turn_length ? "turn_length" : "sounding_period") + " leaves " +
                std::to_string(d_room) + " samples for a burst of " +
                std::to_string(format().burst_samples(1, 0)) + "; lengthen it");
        on_message("messages", [this](const pmt::pmt_t& pdu) { take_message(pdu); });
        on_message("clock", [this](const pmt::pmt_t& tick) {
            const auto time = read_time(require_key(tick, "rx_time"));
            if (d_timed)
                enqueue(d_times, time.after(format().frame.turnaround), "clock messages");
        });
    }

private:
    bool fits(int payload_bytes) const
    {
        return payload_bytes <= waveform::max_payload_bytes &&
               format().burst_samples(1, payload_bytes) <= d_room;
    }

    template <typename Item>
    void enqueue(std::deque<Item>& queue, Item item, const std::string& what)
    {
        queue.push_back(std::move(item));
        if (queue.size() > max_waiting) {
            queue.pop_front();
            d_tally.warn("overrun", what + " come faster than bursts go out");
        }
    }

    void take_message(const pmt::pmt_t& pdu)
    {
        if (!pmt::is_pair(pdu))
            throw std::invalid_argument("expected a pair of a dict and a u8 vector");
        auto message = read_message(pmt::cdr(pdu));
        if (message.empty())
            throw std::invalid_argument("it is empty");
        if (fits(waveform::packed_bytes(message.size())))
            enqueue(d_messages, std::move(message), "messages");
        else
            d_tally.warn("oversize",
                         "a message of " + std::to_string(message.size()) +
                             " bytes does not fit into the sounding_period, or the user's turn");
    }

    BurstContent next_content() const
    {
        BurstContent content;
        content.number = d_first_number + d_bursts;
        content.user = d_user;
        content.sender = d_sender;
        int payload_bytes = 0;
        for (const auto& message : d_messages) {
            payload_bytes += waveform::packed_bytes(message.size());
            if (!fits(payload_bytes))
                break;
            content.messages.push_back(message);
        }
        return content;
    }

    bool has_sent_all() const { return d_soundings && d_bursts == d_soundings; }

    bool is_finished() override { return has_sent_all() || burst_transmitter::is_finished(); }

    bool send_next() override
    {
        if (has_sent_all() || (d_timed && d_times.empty()))
            return false;
        // The scheduler keeps no order among ports, and a report often comes just before its tick.
        while (const auto pdu = delete_head_nowait(pmt::mp("messages")))
            dispatch_msg(pmt::mp("messages"), pdu);
        const auto content = next_content();
        if (d_timed) {
            const auto time = d_times.front();
            d_times.pop_front();
            if (!send(content, time))
                return true;
        } else {
            send_in_stream(content, std::llround((d_bursts + 1) * d_period) -
                                        std::llround(d_bursts * d_period));
        }
        ++d_bursts;
        d_messages.erase(d_messages.begin(), d_messages.begin() + content.messages.size());
        d_tally.count("messages", content.messages.size());
        return true;
    }

    bool d_timed;
    std::uint64_t d_soundings;
    std::uint32_t d_first_number;
    int d_user;
    std::uint16_t d_sender;
    double d_period;     ///< In samples.
    std::int64_t d_room; ///< For one burst.
    std::uint64_t d_bursts = 0;
    std::deque<waveform::DeviceTime> d_times;
    std::deque<waveform::Bytes> d_messages;
};

} // namespace

sounding_source::sptr sounding_source::make(const Frame& uplink, bool timed,
                                            std::uint64_t soundings, std::uint32_t first_number,
                                            int time_grid, int user, std::uint16_t sender,
                                            double turn_length)
{
    if (uplink.direction != Direction::uplink)
        throw std::invalid_argument("a sounding source needs the uplink's frame");
    if (user < 0 || user >= max_users)
        throw std::invalid_argument("user must be from 0 to " + std::to_string(max_users - 1));
    if (!(turn_length >= 0 && turn_length <= uplink.sounding_period))
        throw std::invalid_argument("turn_length cannot be longer than the sounding_period");
    return gnuradio::make_block_sptr<sounding_source_impl>(uplink, timed, soundings, first_number,
                                                           time_grid, user, sender, turn_length);
}

} // namespace gr::fddcsi
