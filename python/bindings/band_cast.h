// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/band.h>

#include <pybind11/numpy.h>

/// The C++ form of a Python `Band`.
inline gr::fddcsi::Band to_band(const pybind11::handle& source)
{
    using Mask = pybind11::array_t<bool, pybind11::array::c_style | pybind11::array::forcecast>;
    const auto mask = source.attr("mask").cast<Mask>();
    gr::fddcsi::Band band{source.attr("antennas").cast<int>(),
                          source.attr("subcarriers").cast<int>(),
                          source.attr("subcarrier_spacing").cast<double>(),
                          source.attr("carrier").cast<double>(),
                          source.attr("element_spacing").cast<double>(),
                          {mask.data(), mask.data() + mask.size()}};
    const auto array = source.attr("array");
    if (array.attr("is_line").cast<bool>())
        return band;
    const auto positions = array.attr("positions").cast<pybind11::array_t<double>>();
    const auto polarisation = array.attr("polarisation").cast<pybind11::array_t<std::int64_t>>();
    for (int antenna = 0; antenna < band.antennas; ++antenna) {
        band.positions.push_back(
            {positions.at(antenna, 0), positions.at(antenna, 1), positions.at(antenna, 2)});
        band.polarisation.push_back(static_cast<std::uint8_t>(polarisation.at(antenna)));
    }
    return band;
}
