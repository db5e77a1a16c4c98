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
    const auto count = static_cast<std::size_t>(antennas);
    if (!positions.empty() && positions.size() != count)
        throw std::invalid_argument("positions must be empty or have one entry for each antenna");
    for (const auto& [x, y, z] : positions)
        if (!std::isfinite(x + y + z))
            throw std::invalid_argument("positions must be finite");
    const auto have = [&](int kind) {
        return static_cast<std::size_t>(std::count(polarisation.begin(), polarisation.end(), kind));
    };
    if (!polarisation.empty() &&
        (polarisation.size() != count || have(0) == 0 || have(0) + have(1) != count))
        throw std::invalid_argument(
            "polarisation must be empty, or 0 or 1 for each antenna and 0 for some");
}

std::array<double, 3> Band::position_of(int antenna) const
{
    if (positions.empty())
        return {(antenna - antennas / 2) * element_spacing, 0, 0};
    return positions[antenna];
}

int Band::polarisation_of(int antenna) const
{
    return polarisation.empty() ? 0 : polarisation[antenna];
}

} // namespace gr::fddcsi
