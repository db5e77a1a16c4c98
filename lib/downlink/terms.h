// SPDX-License-Identifier: GPL-3.0-or-later
// The terms that a report may carry. Their choice and order rest on integers alone, so that the
// two ends agree whatever their floating-point arithmetic.
#pragma once

#include <gnuradio/fddcsi/downlink.h>

namespace gr::fddcsi::downlink
{

/// A plane wave times one polynomial across the tones and one across the antennas.
struct Kind {
    int tone_degree, antenna_degree;
};

inline constexpr std::array<Kind, std::tuple_size_v<Gains>> kinds{
    {{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}};

struct Term {
    int anchor, kind;
};

/// The most anchors that a user may add to the announced ones.
inline constexpr int max_found = 24;

/// A found anchor lies on a grid this much finer than the band and the array resolve.
inline constexpr int found_grid = 32;

/// The power expected of a kind, in steps of 1.5 dB from that of the plane wave.
int expected_steps(int kind, int antennas);

/// Every anchor's plane wave, and then the spread terms kind by kind.
std::vector<Term> announced_terms(const Model& model);

/// The terms of an anchor that the user found.
std::vector<Term> found_terms(const Model& model, int anchor);

/// A reported common delay is a multiple of 1 / (subcarriers · this) turns from tone to tone.
int common_delay_grid(const Model& model);

} // namespace gr::fddcsi::downlink
