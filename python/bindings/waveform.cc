// SPDX-License-Identifier: GPL-3.0-or-later
#include "band_cast.h"

#include <gnuradio/fddcsi/burst.h>
#include <gnuradio/fddcsi/packet_source.h>
#include <gnuradio/fddcsi/pilot_extractor.h>
#include <gnuradio/fddcsi/pilot_generator.h>
#include <gnuradio/fddcsi/sounding_source.h>

#include <pybind11/complex.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::fddcsi;

namespace
{

using Values = py::array_t<gr_complex, py::array::c_style | py::array::forcecast>;

Frame to_frame(const py::object& link, const std::string& direction)
{
    return {direction == "uplink" ? Direction::uplink : Direction::downlink,
            to_band(link.attr(direction.c_str())),
            link.attr("fft_size").cast<int>(),
            link.attr("cyclic_prefix").cast<int>(),
            link.attr("backoff_db").cast<double>(),
            link.attr("sounding_period").cast<double>(),
            link.attr("turnaround").cast<double>(),
            link.attr("settling_time").cast<double>()};
}

BurstContent::Message to_message(const std::string& bytes)
{
    return {bytes.begin(), bytes.end()};
}

Values samples_of(const Frame& frame, const BurstContent& content)
{
    const auto samples = modulate(frame, content);
    return Values(samples.size(), samples.data());
}

Values uplink_burst(const Frame& frame, std::uint32_t number,
                    const std::vector<std::string>& messages, int user, std::uint16_t sender)
{
    BurstContent content;
    content.number = number;
    for (const auto& message : messages)
        content.messages.push_back(to_message(message));
    content.user = user;
    content.sender = sender;
    return samples_of(frame, content);
}

/// The caller has checked the weights' shapes.
Values downlink_burst(const Frame& frame, std::uint32_t number, const std::string& message,
                      const Values& weights, const std::optional<Values>& control_weights,
                      int users, const std::map<int, std::string>& user_messages)
{
    BurstContent content{number,
                         {to_message(message)},
                         int(weights.shape(0)),
                         weights.data(),
                         control_weights ? control_weights->data() : nullptr,
                         users};
    for (const auto& [user, bytes] : user_messages)
        content.user_messages[user] = to_message(bytes);
    return samples_of(frame, content);
}

packet_source::Settings source_settings(const std::vector<Values>& recording, std::int64_t samples,
                                        int packet_samples, double rate, double driver_buffer,
                                        double warm_up)
{
    packet_source::Settings settings{{}, samples, packet_samples, rate, driver_buffer, warm_up};
    for (const auto& stream : recording)
        settings.recording.emplace_back(stream.data(), stream.data() + stream.size());
    return settings;
}

template <typename Block>
auto bind_block(py::module& module, const char* name)
{
    return py::class_<Block, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<Block>>(
               module, name)
        .def(py::init(&Block::make))
        .def("counters", [](const Block& block) { return block.counters(); });
}

} // namespace

PYBIND11_MODULE(_waveform, module)
{
    py::module::import("gnuradio.gr");
    py::class_<Frame>(module, "Frame").def(py::init(&to_frame));
    module.def("burst_samples", burst_samples);
    module.def("pilot_delays", pilot_delays);
    module.def("max_frequency_offset", max_frequency_offset);
    module.def("uplink_burst", uplink_burst);
    module.def("downlink_burst", downlink_burst);
    module.attr("MAX_USERS") = max_users;
    module.def("log_to_stderr", log_to_stderr,
               "Sends GNU Radio's log, which goes to stdout by default, to stderr instead.");
    bind_block<pilot_extractor>(module, "pilot_extractor")
        .def("levels", [](const pilot_extractor& block) {
            const auto levels = block.levels();
            return std::vector{levels.mean, levels.peak, levels.noise, levels.burst};
        });
    py::class_<packet_source::Settings>(module, "PacketSettings").def(py::init(&source_settings));
    bind_block<packet_source>(module, "packet_source");
    bind_block<pilot_generator>(module, "pilot_generator");
    bind_block<sounding_source>(module, "sounding_source");
}
