// SPDX-License-Identifier: GPL-3.0-or-later
// Downlink pilots, the user's fit, its report and the reconstruction: see docs/downlink.md.
#pragma once

#include <gnuradio/fddcsi/band.h>

#include <array>
#include <complex>
#include <cstdint>
#include <vector>

namespace gr::fddcsi::downlink
{

/// A delay and direction around which the channel is expanded.
struct Anchor {
    double per_tone = 0;    ///< The delay, as turns of phase from tone to tone.
    double per_antenna = 0; ///< The direction, as turns from antenna to antenna at the carrier.
    int level = 0;          ///< Halvings of power below the strongest anchor.
    bool ambiguous = false; ///< One of several directions that the uplink cannot tell apart.
};

/// What both ends know once the announcement has been heard.
struct Model {
    Band band;
    std::vector<Anchor> anchors;
    bool published = false;  ///< The paper's method: one beam and one gain for each anchor.
    bool narrowband = false; ///< Every tone is steered as the carrier is.
    double snr = 1;          ///< The uplink's, for one tone and antenna.
    double unannounced = 0;  ///< The share of the power that is expected to have no anchor.
    int feedback_bits = 0;   ///< Zero if there is no budget.
};

/// Pilot `r * tones.size() + j` is sent on `tones[j]`, for each r below `repeats`.
struct PilotGrid {
    std::vector<int> tones;
    int repeats = 1;
    int symbols = 1; ///< The pilots, in order, fill this many OFDM symbols equally.

    std::size_t size() const { return tones.size() * repeats; }
};

/// An anchor's gains: that of its plane wave, then those of its spread in delay and angle.
using Gains = std::array<std::complex<double>, 6>;

/// A channel as a sum over anchors.
struct Expansion {
    std::vector<Anchor> anchors;
    std::vector<Gains> gains;
};

/// What a report tells the station.
struct Report {
    Expansion channel;       ///< The announced anchors, then those that the user found.
    double common_delay = 0; ///< Turns from tone to tone; it adds to each anchor's.
    int terms = 0;           ///< Gains that got bits.
    double nmse = 1;         ///< The user's estimate of the error over the channel's power.
    bool mismatch = true;
    bool regularised = false;
};

/// Writes the [pilot, antenna] weights, each row of unit norm.
void pilot_weights(const Model& model, const PilotGrid& grid, std::complex<float>* weights);

/// Fits the received pilots, which must be finite, and returns the report's payload.
std::vector<std::uint8_t> estimate_gains(const Model& model, const PilotGrid& grid,
                                         const std::complex<float>* weights,
                                         const std::complex<double>* received, bool common_delay);

/// Throws std::invalid_argument if the payload is too long, or its gains overflow a float.
Report read_report(const Model& model, const std::vector<std::uint8_t>& payload);

/// Writes the [subcarrier, antenna] channel, masked tones included.
void reconstruct(const Model& model, const Report& report, std::complex<float>* channel);

/// Whether the strong echoes of a channel are unlike plane waves on a calibrated array.
bool bent_wavefronts(const Band& band, const Expansion& channel);

} // namespace gr::fddcsi::downlink
