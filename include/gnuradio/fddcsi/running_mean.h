// SPDX-License-Identifier: GPL-3.0-or-later
// What a receiver remembers of a channel's coordinates, and its test of whether they hold still.
#pragma once

#include <complex>

namespace gr::fddcsi::loop
{

/// All zero for a coordinate that is new.
struct CoordinateMemory {
    std::complex<double> mean; ///< Since the channel last moved.
    std::complex<double> news; ///< The recent mean of the bursts' differences from `mean`.
    std::complex<double> last;
    double count; ///< Of the bursts in `mean`.
    double power; ///< The recent mean.
};

struct Motion {
    bool steady;                   ///< The burst has joined the mean. Otherwise it has replaced it.
    std::complex<double> rotation; ///< Turns the burst onto the mean.
    double change;                 ///< The energy by which it differs from the last, noise aside.
};

/// The mean forgets at this time constant, in bursts.
inline constexpr int longest_mean = 256;

/// `noise` is one coordinate's variance. A change of less energy than `tolerance` is no motion.
Motion remember_burst(CoordinateMemory* memory, const std::complex<double>* coordinates, int size,
                      double noise, double tolerance);

} // namespace gr::fddcsi::loop
