// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/pilot_generator.h>

#include "blocks/burst_transmitter.h"
#include "blocks/pmt_values.h"

#include <deque>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t max_waiting_bursts = 64;
constexpr std::size_t max_waiting_values = waveform::max_pilot_values;

const gr_complex* values_of(const pmt::pmt_t& vector)
{
    std::size_t count = 0;
    return pmt::length(vector) ? pmt::c32vector_elements(vector, count) : nullptr;
}

/// From a dict whose keys are the users' numbers, as integers or written out.
std::map<int, waveform::Bytes> read_user_messages(const pmt::pmt_t& dict)
{
    const auto entries = read_list(dict);
    std::map<int, waveform::Bytes> messages;
    for (int user = 0; user < max_users; ++user)
        for (const auto& entry : entries)
            if (pmt::is_pair(entry) && (pmt::eqv(pmt::car(entry), pmt::from_long(user)) ||
                                        pmt::eq(pmt::car(entry), pmt::mp(std::to_string(user)))))
                messages[user] = read_message(pmt::cdr(entry));
    if (messages.size() != entries.size())
        throw std::invalid_argument("messages must be a dict from users' numbers to u8 vectors");
    return messages;
}

class pilot_generator_impl : public pilot_generator, public burst_transmitter
{
public:
    pilot_generator_impl(const Frame& frame, int time_grid)
        : gr::sync_block("pilot_generator", gr::io_signature::make(0, 0, 0),
                         antenna_streams(frame)),
          burst_transmitter("pilot_generator", frame, time_grid)
    {
        on_message("pdus", [this](const pmt::pmt_t& pdu) { enqueue(read_request(pdu)); });
    }

private:
    struct Request {
        BurstContent content;
        std::optional<waveform::DeviceTime> time;
        pmt::pmt_t weights, control_weights; ///< Own what `content` points to.
    };

    int read_symbols(const pmt::pmt_t& shape, std::int64_t values) const
    {
        const auto& band = format().frame.band;
        const auto symbols = values / band.subcarriers / band.antennas;
        const std::vector<std::int64_t> expected{symbols, band.subcarriers, band.antennas};
        if (!pmt::is_s64vector(shape) || pmt::length(shape) != 3 ||
            pmt::s64vector_elements(shape) != expected ||
            symbols * band.subcarriers * band.antennas != values)
            throw std::invalid_argument("the weights must have the shape [symbols, " +
                                        std::to_string(band.subcarriers) + ", " +
                                        std::to_string(band.antennas) + "]");
        if (values > waveform::max_pilot_values)
            throw std::invalid_argument("there are too many weights for one burst");
        return symbols;
    }

    Request read_request(const pmt::pmt_t& pdu) const
    {
        if (!pmt::is_pair(pdu) || !pmt::is_c32vector(pmt::cdr(pdu)))
            throw std::invalid_argument("expected a pair of a dict and a c32 vector");
        const auto meta = pmt::car(pdu);
        Request request;
        request.weights = pmt::cdr(pdu);
        request.content.pilot_symbols =
            read_symbols(require_key(meta, "shape"), pmt::length(request.weights));
        request.content.weights = values_of(request.weights);

        if ((request.control_weights = find_key(meta, "control_weights"))) {
            if (!pmt::is_c32vector(request.control_weights) ||
                pmt::length(request.control_weights) != std::size_t(format().frame.band.antennas))
                throw std::invalid_argument(
                    "control_weights must be a c32 vector, one for each antenna");
            request.content.control_weights = values_of(request.control_weights);
        }
        request.content.number = read_count(require_key(meta, "pdu_num"), "pdu_num", UINT32_MAX);
        if (const auto users = find_key(meta, "users"))
            request.content.users = read_count(users, "users", max_users);
        if (const auto messages = find_key(meta, "messages"))
            request.content.user_messages = read_user_messages(messages);
        if (const auto message = find_key(meta, "message"))
            request.content.messages.push_back(read_message(message));
        if (const auto time = find_key(meta, "tx_time"))
            request.time = read_time(time);
        return request;
    }

    void enqueue(Request request)
    {
        d_waiting_values += pmt::length(request.weights);
        d_waiting.push_back(std::move(request));
        while (d_waiting.size() > max_waiting_bursts || d_waiting_values > max_waiting_values) {
            dequeue();
            d_tally.warn("overrun", "bursts are asked for faster than they go out");
        }
    }

    Request dequeue()
    {
        auto request = std::move(d_waiting.front());
        d_waiting.pop_front();
        d_waiting_values -= pmt::length(request.weights);
        return request;
    }

    bool send_next() override
    {
        if (d_waiting.empty())
            return false;
        const auto request = dequeue();
        send(request.content, request.time);
        return true;
    }

    std::deque<Request> d_waiting;
    std::size_t d_waiting_values = 0;
};

} // namespace

pilot_generator::sptr pilot_generator::make(const Frame& downlink, int time_grid)
{
    if (downlink.direction != Direction::downlink)
        throw std::invalid_argument("a pilot generator needs the downlink's frame");
    return gnuradio::make_block_sptr<pilot_generator_impl>(downlink, time_grid);
}

} // namespace gr::fddcsi
