// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <vector>

namespace gr::fddcsi
{

inline constexpr double speed_of_light = 299792458.0;

/// One direction of a link: its tones, and the station's array. SI units.
struct Band {
    int antennas = 0;
    int subcarriers = 0;
    double subcarrier_spacing = 0;
    double carrier = 0;
    double element_spacing = 0;
    std::vector<std::uint8_t> mask; ///< One entry a subcarrier, nonzero where it is usable.

    /// Throws std::invalid_argument, naming the field, unless the band is usable.
    void validate() const;
};

} // namespace gr::fddcsi
