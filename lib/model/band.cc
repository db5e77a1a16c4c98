// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/band.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::fddcsi
{

void Band::validate() const
{
    const auto positive = [](double value) { return std::isfinite(value) && value > 0; };
    if (antennas < 1 || subcarriers < 1)
        throw std::invalid_argument("antennas and subcarriers must be positive");
    if (!positive(subcarrier_spacing) || !positive(carrier) || !positive(element_spacing))
        throw std::invalid_argument(
            "subcarrier_spacing, carrier and element_spacing must be positive");
    if (mask.size() != static_cast<std::size_t>(subcarriers))
        throw std::invalid_argument("mask must have one entry for each subcarrier");
    if (std::none_of(mask.begin(), mask.end(), [](auto usable) { return usable; }))
        throw std::invalid_argument("mask leaves no usable subcarrier");
}

} // namespace gr::fddcsi
