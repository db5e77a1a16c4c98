// SPDX-License-Identifier: GPL-3.0-or-later
#include "band_cast.h"

#include <gnuradio/fddcsi/downlink.h>

#include <pybind11/complex.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::fddcsi::downlink;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Samples = Array<std::complex<float>>;
using PathFields = std::tuple<double, double, int, bool>;

void require(bool condition, const char* message)
{
    if (!condition)
        throw std::invalid_argument(message);
}

Model make_model(const py::handle& band, const std::vector<PathFields>& paths, bool published,
                 bool narrowband, double snr, double unannounced, int feedback_bits)
{
    Model model{to_band(band), {}, published, narrowband, snr, unannounced, feedback_bits};
    model.band.validate();
    for (const auto& [delay, direction, level, ambiguous] : paths)
        model.paths.push_back({delay, direction, level, ambiguous});
    return model;
}

PilotGrid to_grid(const Model& model, const Array<int>& tones, int repeats)
{
    PilotGrid grid{{tones.data(), tones.data() + tones.size()}, repeats};
    const auto in_band = [&](int tone) { return tone >= 0 && tone < model.band.subcarriers; };
    require(repeats > 0 && std::all_of(grid.tones.begin(), grid.tones.end(), in_band),
            "the pilots must lie in the band");
    return grid;
}

Samples weights_of(const Model& model, const Array<int>& tones, int repeats)
{
    const PilotGrid grid = to_grid(model, tones, repeats);
    Samples weights({static_cast<int>(grid.size()), model.band.antennas});
    auto* values = weights.mutable_data();
    {
        const py::gil_scoped_release released;
        pilot_weights(model, grid, values);
    }
    return weights;
}

/// Checks the pilots, and calls `estimate_gains` or `fit_gains` on them.
template <auto fit>
auto fitted(const Model& model, const Array<int>& tones, int repeats, int symbols,
            const Samples& weights, const Array<std::complex<double>>& received, bool common_delay)
{
    PilotGrid grid = to_grid(model, tones, repeats);
    grid.symbols = std::max(symbols, 1);
    require(grid.symbols == repeats || (repeats == 1 && tones.size() % grid.symbols == 0),
            "the pilots must fill their symbols equally");
    require(received.size() == tones.size() * repeats &&
                weights.size() == received.size() * model.band.antennas,
            "there must be weights and a received value for each pilot");
    const py::gil_scoped_release released;
    return fit(model, grid, weights.data(), received.data(), common_delay);
}

py::bytes payload_of(const Model& model, const Array<int>& tones, int repeats, int symbols,
                     const Samples& weights, const Array<std::complex<double>>& received,
                     bool common_delay)
{
    const auto payload =
        fitted<estimate_gains>(model, tones, repeats, symbols, weights, received, common_delay);
    return std::string(payload.begin(), payload.end());
}

Report report_of(const Model& model, const std::string& payload)
{
    const py::gil_scoped_release released;
    return read_report(model, {payload.begin(), payload.end()});
}

Samples channel_of(const Model& model, const Report& report)
{
    Samples channel({model.band.subcarriers, model.band.antennas});
    auto* values = channel.mutable_data();
    {
        const py::gil_scoped_release released;
        reconstruct(model, report, values);
    }
    return channel;
}

bool paths_are_bent(const py::handle& band, const Array<double>& delay,
                    const Array<double>& direction, const Array<std::complex<double>>& gain)
{
    Expansion channel;
    for (py::ssize_t index = 0; index < gain.size(); ++index) {
        channel.paths.push_back({delay.at(index), direction.at(index)});
        channel.gains.push_back({gain.at(index)});
    }
    return bent_wavefronts(to_band(band), channel);
}

} // namespace

PYBIND11_MODULE(_downlink, module)
{
    py::class_<Report>(module, "Report")
        .def_readonly("common_delay", &Report::common_delay)
        .def_readonly("terms", &Report::terms)
        .def_readonly("nmse", &Report::nmse)
        .def_readonly("mismatch", &Report::mismatch)
        .def_readonly("regularised", &Report::regularised)
        .def_property_readonly("paths",
                               [](const Report& report) { return report.channel.paths.size(); });
    py::class_<Fit>(module, "Fit")
        .def_readonly("report", &Fit::report)
        .def_readonly("error_parts", &Fit::error_parts);
    py::class_<Model>(module, "Model")
        .def(py::init(&make_model))
        .def("pilot_weights", &weights_of)
        .def("estimate_gains", &payload_of)
        .def("fit_gains", &fitted<fit_gains>)
        .def("read_report", &report_of)
        .def("reconstruct", &channel_of);
    module.def("bent_wavefronts", &paths_are_bent);
}
