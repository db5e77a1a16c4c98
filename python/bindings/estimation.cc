// SPDX-License-Identifier: GPL-3.0-or-later
#include "band_cast.h"

#include <gnuradio/fddcsi/channel_model.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

namespace py = pybind11;
using namespace gr::fddcsi;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

py::array response(const py::handle& source, const Array<double>& delay, const Array<double>& angle,
                   const Array<std::complex<double>>& gain, bool narrowband)
{
    const Band band = to_band(source);
    std::vector<Path> paths;
    for (py::ssize_t index = 0; index < gain.size(); ++index)
        paths.push_back({delay.at(index), angle.at(index), gain.at(index)});
    Array<std::complex<float>> channel({band.subcarriers, band.antennas});
    auto* values = channel.mutable_data();
    {
        const py::gil_scoped_release released;
        channel_response(band, paths, narrowband, values);
    }
    return channel;
}

} // namespace

PYBIND11_MODULE(_estimation, module)
{
    module.def("channel_response", response);
}
