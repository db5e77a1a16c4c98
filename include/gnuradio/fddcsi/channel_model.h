// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/band.h>

#include <complex>
#include <vector>

namespace gr::fddcsi
{

/// One propagation path.
struct Path {
    double delay = 0;          ///< Seconds, signed.
    double angle = 0;          ///< Radians from broadside.
    std::complex<double> gain; ///< At subcarrier N/2 and the array's origin, on polarisation 0.
    double elevation = 0;      ///< Radians, positive from above.
    std::complex<double> second_gain{}; ///< On polarisation 1.

    /// The unit vector along which the wave travels, in the axes of `Band::positions`.
    std::array<double, 3> direction() const;
};

/// Writes the [subcarrier, antenna] response of `paths`, masked tones included, to `channel`.
///
/// With `narrowband`, every tone is steered as the carrier is.
void channel_response(const Band& band, const std::vector<Path>& paths, bool narrowband,
                      std::complex<float>* channel);

} // namespace gr::fddcsi
