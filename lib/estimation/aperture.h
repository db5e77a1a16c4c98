// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/tiled_channel.h"

#include <gnuradio/fddcsi/channel_model.h>

namespace gr::fddcsi
{

/// A path as the estimator sees it, from the middle of the aperture.
struct Atom {
    double mu = 0; ///< Turns of phase from one tone of the aperture to the next.
    double nu = 0; ///< Turns of phase from one antenna to the next.
    std::complex<double> gain;
    std::int64_t id = -1; ///< Given by a tracker.
};

/// The same point of a circle of length 1, nearest to zero.
inline double wrapped(double turns)
{
    return turns - std::rint(turns);
}

/// The part of a band that is observed. Guard tones are cut off and a regular comb is closed up,
/// so that every delay has one `mu`. The origin is central, which decouples gain, mu and nu.
class Aperture
{
public:
    Aperture(const Band& band, bool narrowband);

    int tones() const { return static_cast<int>(usable.size()); }
    Wave wave(const Atom& atom, double sign = 1) const
    {
        return {
            sign * atom.gain, atom.mu, atom.nu, atom.nu * squint, static_cast<double>(origin_tone),
            origin_antenna};
    }
    Path to_path(const Atom& atom) const;

    /// Lengths of steps in mu and nu, as the RMS phase in radians that they cause. A resolution
    /// cell is 1.8 radians long.
    double delay_radians(double mu) const { return two_pi * tone_spread * mu; }
    double angle_radians(double nu) const { return two_pi * antenna_spread * nu; }
    /// The squared length of the step from one atom to another.
    double squared_distance(const Atom& a, const Atom& b) const;
    /// `atom` after steps of those lengths, kept to angles that exist.
    Atom moved(Atom atom, double delay_step, double angle_step) const;

    int first_subcarrier = 0, subcarrier_stride = 1;
    std::vector<bool> usable;
    int usable_tones = 0, antennas = 0;
    double entries = 0; ///< Usable tones × antennas.
    int origin_tone = 0;
    double origin_antenna = 0;
    double tone_spread = 0, antenna_spread = 0; ///< RMS distances from the origin.
    double squint = 0;                          ///< Relative growth of nu from tone to tone.
    double max_nu = 0;                          ///< At endfire.

private:
    double d_tone_spacing = 0, d_origin_offset = 0; ///< Hz
    double d_antenna_offset = 0;                    ///< From the model's antenna 0 to the origin.
};

} // namespace gr::fddcsi
