// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/array_shape.h"
#include "model/tiled_channel.h"

#include <gnuradio/fddcsi/channel_model.h>

namespace gr::fddcsi
{

/// A value for each polarisation. The second is zero on an array that has one.
using PerPolarisation = std::array<std::complex<double>, 2>;

inline double power_of(const PerPolarisation& values)
{
    return std::norm(values[0]) + std::norm(values[1]);
}

/// A path as the estimator sees it, from the middle of the aperture.
struct FittedPath {
    double delay = 0; ///< In turns of phase from one tone of the aperture to the next.
    Direction direction{};
    /// Each times its polarisation's `root_share`, so that the squares add up to the power.
    PerPolarisation gain{};
    std::int64_t id = -1; ///< Given by a tracker.

    /// The mean over all entries of the channel.
    double power() const { return power_of(gain); }
};

/// A step in delay and along the two tangents of a direction, in radians of RMS phase. A
/// resolution cell is 1.8 radians long.
using Step = std::array<double, 3>;

/// The tones of a band that are observed. Guard tones are cut off and a regular comb is closed
/// up, so that no two delays within a turn look alike.
struct ObservedTones {
    ObservedTones(const Band& band, bool narrowband);

    int tones() const { return static_cast<int>(usable.size()); }
    /// The RMS phase that a change of delay causes.
    double delay_radians(double delay) const { return two_pi * tone_spread * delay; }

    int first_subcarrier = 0, subcarrier_stride = 1;
    std::vector<bool> usable;
    int usable_tones = 0;
    int origin_tone = 0;                        ///< Central, which decouples gain and delay.
    double tone_spread = 0;                     ///< The RMS distance from the origin.
    double tone_spacing = 0, origin_offset = 0; ///< Hz; the offset is from the carrier.
    double wavelength = 0;                      ///< At the origin.
    double squint = 0; ///< The relative growth of an antenna's phase from tone to tone.
};

/// The tones and the antennas that are observed.
struct Aperture : ObservedTones {
    Aperture(const Band& band, bool narrowband);

    Path to_path(const FittedPath& path) const;
    /// The inverse of `to_path`.
    FittedPath from_path(const Path& path) const;
    /// For a uniform line only.
    LinePath line_path(const FittedPath& path, double sign = 1) const
    {
        const double step = path.direction.cosines[0] * *array.line_spacing;
        return {
            sign * path.gain[0], path.delay, step, step * squint, static_cast<double>(origin_tone),
            (antennas - 1) / 2.0};
    }
    /// A factor that delays and scales every antenna alike.
    LinePath common_factor(double delay, std::complex<double> gain) const
    {
        return {gain, delay, 0, 0, static_cast<double>(origin_tone), 0};
    }

    /// The length of the step from one direction to another.
    double angle_radians(const Direction& a, const Direction& b) const;
    /// The squared length of the step from one path to another.
    double squared_distance(const FittedPath& a, const FittedPath& b) const;
    /// `path` after a step, kept to directions that exist.
    FittedPath moved(FittedPath path, const Step& step) const;

    ArrayShape array;
    int antennas;
    double entries; ///< Usable tones × antennas.
};

} // namespace gr::fddcsi
