// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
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
    /// Metres along a row, up a column and towards broadside. If empty, the array is a row of
    /// `element_spacing` with antenna `antennas / 2` at the origin.
    std::vector<std::array<double, 3>> positions{};
    std::vector<std::uint8_t> polarisation{}; ///< 0 or 1 for each antenna. All are 0 if empty.

    std::array<double, 3> position_of(int antenna) const;
    int polarisation_of(int antenna) const;

    /// Throws std::invalid_argument, naming the field, unless the band is usable.
    void validate() const;
};

} // namespace gr::fddcsi
