// SPDX-License-Identifier: GPL-3.0-or-later
#include "band_cast.h"

#include <gnuradio/fddcsi/burst.h>
#include <gnuradio/fddcsi/pilot_extractor.h>
#include <gnuradio/fddcsi/pilot_generator.h>
#include <gnuradio/fddcsi/sounding_source.h>

#include <pybind11/complex.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::fddcsi;

namespace
{

using Weights = py::array_t<gr_complex, py::array::c_style | py::array::forcecast>;

Frame to_frame(const py::object& link, const std::string& direction)
{
    return {direction == "uplink" ? Direction::uplink : Direction::downlink,
            to_band(link.attr(direction.c_str())),
            link.attr("fft_size").cast<int>(),
            link.attr("cyclic_prefix").cast<int>(),
            link.attr("backoff_db").cast<double>(),
            link.attr("sounding_period").cast<double>(),
            link.attr("turnaround").cast<double>()};
}

/// The caller has checked the weights' shapes.
Weights modulate_arrays(const Frame& frame, std::uint32_t number,
                        const std::vector<std::string>& messages, int pilot_symbols,
                        const Weights& weights, const Weights& control_weights)
{
    BurstContent content{number, {}, pilot_symbols, weights.data(), control_weights.data()};
    for (const auto& message : messages)
        content.messages.emplace_back(message.begin(), message.end());
    const auto samples = modulate(frame, content);
    return Weights(samples.size(), samples.data());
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
    module.def("modulate", modulate_arrays);
    module.def("log_to_stderr", log_to_stderr,
               "Sends GNU Radio's log, which goes to stdout by default, to stderr instead.");
    bind_block<pilot_extractor>(module, "pilot_extractor");
    bind_block<pilot_generator>(module, "pilot_generator");
    bind_block<sounding_source>(module, "sounding_source");
}
