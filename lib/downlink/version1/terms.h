// SPDX-License-Identifier: GPL-3.0-or-later
// The terms that a report may carry. Their choice and order rest on integers alone, so that the
// two ends agree whatever their floating-point arithmetic.
#pragma once

#include <gnuradio/fddcsi/downlink.h>

namespace gr::fddcsi::downlink
{

/// The polynomials that shape a path across tones and antennas have degrees below this.
inline constexpr int degrees = 3;

/// The Legendre polynomials across the usable part of a band, at unit power.
class BandShapes
{
public:
    explicit BandShapes(const Band& band);
    std::array<double, degrees> at(int subcarrier) const;

private:
    int d_first = 0, d_last;
};

/// For each antenna, the orthogonal polynomials across the array at unit power; zero where the
/// array is too small to have one of that degree.
using ArrayShapes = std::vector<std::array<double, degrees>>;
ArrayShapes array_shapes(int antennas);

/// A term is a path's plane wave times one polynomial across the tones and one across the antennas.
struct Kind {
    int tone_degree, antenna_degree;
};

inline constexpr std::array<Kind, std::tuple_size_v<Gains>> kinds{
    {{0, 0}, {1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}}};

struct Term {
    int path, kind;
};

/// The most paths that a user may add to the announced ones.
inline constexpr int max_found = 24;

/// A found path lies on a grid this much finer than the band and the array resolve.
inline constexpr int found_grid = 32;

/// The power that the entropy model expects of a kind, in steps of 1.5 dB from the plane wave's.
int expected_steps(int kind, int antennas);

/// Every path's plane wave, and then the spread terms kind by kind.
std::vector<Term> announced_terms(const Model& model);

/// The terms of a path that the user found.
std::vector<Term> found_terms(const Model& model, int path);

/// A reported common delay is a multiple of 1 / (subcarriers · this) turns from tone to tone.
int common_delay_grid(const Model& model);

} // namespace gr::fddcsi::downlink
