// SPDX-License-Identifier: GPL-3.0-or-later
// The integers of a report and their coding: see docs/wire-formats.md.
#pragma once

#include "downlink/version1/lattice.h"
#include "downlink/version1/terms.h"

namespace gr::fddcsi::downlink
{

/// Powers are coded in steps of a factor √2, which is 1.5 dB.
inline double from_steps(double steps)
{
    return std::exp2(steps / 2);
}
inline double to_steps(double power)
{
    return 2 * std::log2(power);
}

struct Payload {
    static constexpr int spacings = 1024, most_top_power = 31, top_power_steps = 3;
    static constexpr int most_accuracy = 63;

    /// A path that the user found, in steps of its grid.
    struct Found {
        int delay = 0, direction = 0;
    };

    bool mismatch = true, regularised = false;
    int spacing = 0;   ///< The lattice's squared spacing, in steps.
    int top_power = 0; ///< The power of the strongest path over that, in `top_power_steps`.
    int common_delay = 0;
    std::vector<Found> found;
    std::vector<Point> points; ///< For the announced terms, and then each found path's.
    int accuracy = 0;          ///< The channel's power over that of the error, in steps.
};

/// Predicts each coordinate's power from the announcement and the coordinates before it.
class Predictor
{
public:
    Predictor(const Model& model, int top_power);

    int expected(const Term& term) const;
    void update(const Term& term, const Point& point);

private:
    int d_antennas, d_announced;
    std::vector<int> d_path_steps;
    std::array<int, kinds.size()> d_bias{}, d_seen{}; ///< The bias is in sixteenths of a step.
    int d_spread_bias = 0, d_spread_seen = 0;
};

/// The most bytes that a payload may take.
std::size_t payload_limit(const Model& model);

/// The bits that say where a found path is.
double found_bits(const Model& model, Payload::Found found);
/// The bits of everything but the points and the found paths.
double header_bits(const Model& model, Payload payload);

std::vector<std::uint8_t> encode(const Model& model, Payload payload);
Payload decode(const Model& model, const std::vector<std::uint8_t>& bytes);

} // namespace gr::fddcsi::downlink
