// SPDX-License-Identifier: GPL-3.0-or-later
#include "band_cast.h"

#include <gnuradio/fddcsi/path_tracker.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::fddcsi;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// `gain` is [path], or [path, 2] on two polarisations.
std::vector<Path> to_paths(const Array<double>& delay, const Array<double>& angle,
                           const Array<double>& elevation, const Array<std::complex<double>>& gain)
{
    std::vector<Path> paths;
    const bool has_two = gain.ndim() == 2;
    for (py::ssize_t index = 0; index < delay.size(); ++index)
        paths.push_back({delay.at(index), angle.at(index),
                         has_two ? gain.at(index, 0) : gain.at(index), elevation.at(index),
                         has_two ? gain.at(index, 1) : 0});
    return paths;
}

py::array response(const py::handle& source, const Array<double>& delay, const Array<double>& angle,
                   const Array<double>& elevation, const Array<std::complex<double>>& gain,
                   bool narrowband)
{
    const Band band = to_band(source);
    const auto paths = to_paths(delay, angle, elevation, gain);
    Array<std::complex<float>> channel({band.subcarriers, band.antennas});
    auto* values = channel.mutable_data();
    {
        const py::gil_scoped_release released;
        channel_response(band, paths, narrowband, values);
    }
    return channel;
}

EstimatorOptions to_options(const py::handle& source)
{
    using Options = EstimatorOptions;
    Options options;
    if (source.attr("method").cast<std::string>() == "published")
        options.method = Options::Method::published;
    if (source.attr("stopping_rule").cast<std::string>() == "residual_power")
        options.stopping_rule = Options::StoppingRule::residual_power;
    options.narrowband = source.attr("narrowband").cast<bool>();
    options.noise_variance = source.attr("noise_variance").cast<std::optional<double>>();
    options.false_alarm_rate = source.attr("false_alarm_rate").cast<double>();
    options.dynamic_range_db = source.attr("dynamic_range_db").cast<double>();
    options.max_paths = source.attr("max_paths").cast<int>();
    if (const py::object oversampling = source.attr("oversampling"); !oversampling.is_none())
        std::tie(options.delay_oversampling, options.angle_oversampling) =
            oversampling.cast<std::pair<int, int>>();
    options.single_rounds = source.attr("single_rounds").cast<int>();
    options.cyclic_rounds = source.attr("cyclic_rounds").cast<int>();
    return options;
}

template <typename T>
py::array_t<T> column(const std::vector<Path>& paths, T Path::*field)
{
    py::array_t<T> values(static_cast<py::ssize_t>(paths.size()));
    std::transform(paths.begin(), paths.end(), values.mutable_data(),
                   [field](const Path& path) { return path.*field; });
    return values;
}

/// Hands `channel` to `work` without the GIL. The caller has checked its shape and made it an
/// aligned, C-ordered array of complex64 or complex128.
template <typename Work>
const PathEstimate& run(const py::array& channel, const Work& work)
{
    thread_local PathEstimate result;
    const void* values = channel.data();
    const bool is_single = channel.itemsize() == sizeof(std::complex<float>);
    const py::gil_scoped_release released;
    if (is_single)
        work(static_cast<const std::complex<float>*>(values), result);
    else
        work(static_cast<const std::complex<double>*>(values), result);
    return result;
}

py::array gains(const std::vector<Path>& paths, int polarisations)
{
    if (polarisations == 1)
        return column(paths, &Path::gain);
    Array<std::complex<double>> values({static_cast<int>(paths.size()), 2});
    auto* target = values.mutable_data();
    for (const auto& path : paths) {
        *target++ = path.gain;
        *target++ = path.second_gain;
    }
    return values;
}

py::tuple to_python(const PathEstimate& estimate, int polarisations, const py::object& ids)
{
    const auto& paths = estimate.paths;
    return py::make_tuple(column(paths, &Path::delay), column(paths, &Path::angle),
                          column(paths, &Path::elevation), gains(paths, polarisations),
                          estimate.noise_variance, estimate.residual_power, ids);
}

/// The fields of a `TrackerMemory` but its paths.
auto bookkeeping(TrackerMemory& memory)
{
    return std::tie(memory.ids, memory.next_id, memory.full_searches, memory.since_scan,
                    memory.scan_interval, memory.explained_share, memory.scanned_power,
                    memory.timing_was_still);
}

py::tuple memory_of(const PathTracker& tracker)
{
    TrackerMemory memory = tracker.memory();
    const auto& paths = memory.paths;
    return py::make_tuple(column(paths, &Path::delay), column(paths, &Path::angle),
                          column(paths, &Path::elevation), gains(paths, 2), bookkeeping(memory));
}

TrackerMemory to_memory(const py::tuple& saved)
{
    TrackerMemory memory;
    const auto values = [&](int index) { return py::array(saved[index]); };
    memory.paths = to_paths(values(0), values(1), values(2), values(3));
    const py::tuple rest = saved[4];
    std::apply(
        [&](auto&... field) {
            int index = 0;
            ((field = rest[index++].cast<std::decay_t<decltype(field)>>()), ...);
        },
        bookkeeping(memory));
    return memory;
}

} // namespace

PYBIND11_MODULE(_estimation, module)
{
    module.def("channel_response", response);

    py::class_<PathEstimator>(module, "PathEstimator")
        .def(py::init([](const py::handle& band, const py::handle& options) {
            return std::make_unique<PathEstimator>(to_band(band), to_options(options));
        }))
        .def("estimate", [](PathEstimator& self, const py::array& channel, int polarisations) {
            const auto work = [&](auto* values, auto& result) { self.estimate(values, result); };
            return to_python(run(channel, work), polarisations, py::none());
        });

    py::class_<PathTracker>(module, "PathTracker")
        .def(py::init([](const py::handle& band, const py::handle& options) {
            return std::make_unique<PathTracker>(to_band(band), to_options(options));
        }))
        .def(
            py::init([](const py::handle& band, const py::handle& options, const py::tuple& saved) {
                return std::make_unique<PathTracker>(to_band(band), to_options(options),
                                                     to_memory(saved));
            }))
        .def("memory", memory_of)
        .def("update",
             [](PathTracker& self, const py::array& channel, int polarisations) {
                 const auto work = [&](auto* values, auto& result) { self.update(values, result); };
                 const auto& estimate = run(channel, work);
                 py::array_t<std::int64_t> ids(static_cast<py::ssize_t>(estimate.ids.size()));
                 std::copy(estimate.ids.begin(), estimate.ids.end(), ids.mutable_data());
                 return to_python(estimate, polarisations, ids);
             })
        .def("reset", &PathTracker::reset, py::call_guard<py::gil_scoped_release>())
        .def("full_searches", &PathTracker::full_searches,
             py::call_guard<py::gil_scoped_release>());
}
