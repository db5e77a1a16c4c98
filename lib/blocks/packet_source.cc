// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/packet_source.h>

#include "blocks/pmt_values.h"
#include "blocks/tally.h"

#include <volk/volk.h>

#include <thread>
#include <utility>

namespace gr::fddcsi
{
namespace
{

constexpr float full_scale = 32767;
// A network card gathers packets for about this long before it wakes their reader.
constexpr std::chrono::microseconds interrupt_interval{100};
constexpr double warm_up_lag = 1e-3; // seconds, beyond which a source that warms up waits

class packet_source_impl : public packet_source
{
    using Clock = std::chrono::steady_clock;

public:
    explicit packet_source_impl(const Settings& settings)
        : gr::sync_block("packet_source", gr::io_signature::make(0, 0, 0),
                         gr::io_signature::make(settings.recording.size(),
                                                settings.recording.size(), sizeof(gr_complex))),
          d_tally(name()), d_settings(settings), d_length(settings.recording[0].size())
    {
        for (const auto& stream : d_settings.recording)
            volk_32f_s32f_convert_16i(d_wire.emplace_back(2 * d_length).data(),
                                      reinterpret_cast<const float*>(stream.data()), full_scale,
                                      2 * d_length);
        d_settings.recording.clear();
        set_min_noutput_items(settings.packet_samples);
    }

    Counters counters() const override { return d_tally.snapshot(); }

    int work(int room, gr_vector_const_void_star&, gr_vector_void_star& outputs) override
    {
        if (d_settings.rate)
            keep_pace();
        if (d_position >= d_settings.samples)
            return WORK_DONE;
        const auto first = d_position % d_length;
        const int count = std::min<std::int64_t>(
            {room, d_settings.packet_samples, d_length - first, d_settings.samples - d_position});
        for (std::size_t stream = 0; stream < outputs.size(); ++stream)
            volk_16i_s32f_convert_32f(static_cast<float*>(outputs[stream]),
                                      &d_wire[stream][2 * first], full_scale, 2 * count);
        d_position += count;
        return count;
    }

private:
    /// Seconds for which the next sample has waited.
    double lag() const
    {
        return std::chrono::duration<double>(Clock::now().time_since_epoch()).count() - d_origin -
               d_position / d_settings.rate;
    }

    void keep_pace()
    {
        const double rate = d_settings.rate;
        if (!d_position || (d_position < d_settings.warm_up * rate && lag() > warm_up_lag))
            d_origin += lag();
        while (lag() * rate < d_settings.packet_samples)
            std::this_thread::sleep_for(interrupt_interval);
        const double late = lag();
        if (const std::uint64_t wait = late * 1e6; wait > d_longest_wait)
            d_tally.count("longest_wait_us", wait - std::exchange(d_longest_wait, wait));
        if (late > d_settings.driver_buffer) {
            d_position += late * rate;
            add_item_tag(0, nitems_written(0), pmt::mp("rx_time"),
                         to_pmt(waveform::DeviceTime().after(d_position, rate)));
            d_tally.count("overflows");
        }
    }

    Tally d_tally;
    Settings d_settings;
    std::int64_t d_length, d_position = 0;
    std::vector<std::vector<std::int16_t>> d_wire; ///< The recording, as a radio sends it.
    std::uint64_t d_longest_wait = 0;
    double d_origin = 0; ///< The host's time of the first sample.
};

} // namespace

packet_source::sptr packet_source::make(const Settings& settings)
{
    const auto& streams = settings.recording;
    const auto fits = [&](const auto& stream) {
        return !stream.empty() && stream.size() == streams[0].size();
    };
    if (streams.empty() || !std::all_of(streams.begin(), streams.end(), fits))
        throw std::invalid_argument("the recording needs streams of one length, and not empty");
    if (settings.packet_samples < 1 || !(settings.rate >= 0))
        throw std::invalid_argument("packet_samples must be positive, and the rate not negative");
    return gnuradio::make_block_sptr<packet_source_impl>(settings);
}

} // namespace gr::fddcsi
