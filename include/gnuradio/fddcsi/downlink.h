// SPDX-License-Identifier: GPL-3.0-or-later
// One sounding's downlink pilots, the user's fit, its report and the reconstruction, on a uniform
// line of antennas. docs/theory/one-shot.md derives them.
#pragma once

#include <gnuradio/fddcsi/band.h>

#include <array>
#include <complex>
#include <cstdint>
#include <vector>

namespace gr::fddcsi::downlink
{

/// A path without its gains, in the units of the band's own grid.
struct Path {
    double delay = 0;       ///< Turns of phase from tone to tone.
    double direction = 0;   ///< Turns of phase from antenna to antenna, at the carrier.
    int level = 0;          ///< Halvings of power below the strongest path.
    bool ambiguous = false; ///< One of several directions that the uplink cannot tell apart.
};

/// What both ends know once the announcement has been heard.
struct Model {
    Band band;
    std::vector<Path> paths;
    bool published = false;  ///< The paper's method: one beam and one gain for each path.
    bool narrowband = false; ///< Every tone is steered as the carrier is.
    double snr = 1;          ///< The uplink's, for one tone and antenna.
    double unannounced = 0;  ///< The share of the power that is expected outside these paths.
    int feedback_bits = 0;   ///< Zero if there is no budget.
};

/// Pilot `r * tones.size() + j` is sent on `tones[j]`, for each r below `repeats`.
struct PilotGrid {
    std::vector<int> tones;
    int repeats = 1;
    int symbols = 1; ///< The pilots, in order, fill this many OFDM symbols equally.

    std::size_t size() const { return tones.size() * repeats; }
};

/// A path's gains: that of its plane wave, then those of its spread in delay and direction.
using Gains = std::array<std::complex<double>, 6>;

/// A channel as a sum over paths.
struct Expansion {
    std::vector<Path> paths;
    std::vector<Gains> gains;
};

/// What a report tells the station.
struct Report {
    Expansion channel;       ///< The announced paths, then those that the user found.
    double common_delay = 0; ///< Adds to each path's.
    int terms = 0;           ///< Gains that got bits.
    double nmse = 1;         ///< The user's estimate of the error over the channel's power.
    bool mismatch = true;
    bool regularised = false;
};

/// The user's fit before it is rounded, for tests and for tuning.
struct Fit {
    Report report;
    /// What the estimate of the error is a weighted sum of, each over the channel's power.
    std::vector<double> error_parts;
};

/// Writes the [pilot, antenna] weights, each row of unit norm.
void pilot_weights(const Model& model, const PilotGrid& grid, std::complex<float>* weights);

/// Fits the received pilots, which must be finite, and returns the report's payload.
std::vector<std::uint8_t> estimate_gains(const Model& model, const PilotGrid& grid,
                                         const std::complex<float>* weights,
                                         const std::complex<double>* received, bool common_delay);

/// The same fit, with no bits spent on it.
Fit fit_gains(const Model& model, const PilotGrid& grid, const std::complex<float>* weights,
              const std::complex<double>* received, bool common_delay);

/// Throws std::invalid_argument if the payload is too long, or its gains overflow a float.
Report read_report(const Model& model, const std::vector<std::uint8_t>& payload);

/// Writes the [subcarrier, antenna] channel, masked tones included.
void reconstruct(const Model& model, const Report& report, std::complex<float>* channel);

/// Whether a channel's wavefronts are bent as uncalibrated chains or a near source bend them.
bool bent_wavefronts(const Band& band, const Expansion& channel);

} // namespace gr::fddcsi::downlink
