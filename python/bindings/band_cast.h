// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/band.h>

#include <pybind11/numpy.h>

/// The C++ form of a Python `Band`.
inline gr::fddcsi::Band to_band(const pybind11::handle& source)
{
    using Mask = pybind11::array_t<bool, pybind11::array::c_style | pybind11::array::forcecast>;
    const auto mask = source.attr("mask").cast<Mask>();
    return {source.attr("antennas").cast<int>(),
            source.attr("subcarriers").cast<int>(),
            source.attr("subcarrier_spacing").cast<double>(),
            source.attr("carrier").cast<double>(),
            source.attr("element_spacing").cast<double>(),
            {mask.data(), mask.data() + mask.size()}};
}
