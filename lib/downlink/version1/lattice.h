// SPDX-License-Identifier: GPL-3.0-or-later
// A complex coordinate is rounded to the hexagonal lattice, and coded as a shell around the
// origin and a place in that shell. Powers are in steps of 1.5 dB over the lattice's spacing.
#pragma once

#include "downlink/range_coder.h"

#include <complex>

namespace gr::fddcsi::downlink
{

/// The point a + b · exp(jπ/3).
struct Point {
    int a = 0, b = 0;

    static Point nearest(std::complex<double> value);
    /// Ring r has 6r points, which are numbered anticlockwise from the real axis.
    static Point on_ring(int ring, int place);

    std::complex<double> value() const { return {a + b / 2.0, b * std::sqrt(0.75)}; }
    int ring() const { return std::max({std::abs(a), std::abs(b), std::abs(a + b)}); }
    int place() const;
};

/// Shells are 3 dB wide: they start at rings 0, 1, 2, 3, 4, 6, 8, 12, 16 and so on.
inline constexpr int shells = 40;

constexpr int first_ring(int shell)
{
    return shell < 2 ? shell : (2 + shell % 2) << (shell / 2 - 1);
}

int shell_of(int ring);

/// A typical power for the points of a shell other than the origin.
constexpr int shell_steps(int shell)
{
    return shell == 1 ? 0 : 2 * shell - 1;
}

inline constexpr int shell_slots = 1 << 24;

/// How many of the slots go to the shells inside `shell`, if a power of `expected` is expected.
int slots_inside(int shell, int expected);

template <typename Coder>
void code_point(Coder& coder, Point& point, int expected)
{
    int ring = point.ring(), place = point.place();
    const auto start = [=](int shell) { return slots_inside(shell, expected); };
    const int shell = coder.code(shell_of(ring), Alphabet{shells, start});
    if (shell == 0) {
        point = {};
        return;
    }
    code_uniform(coder, ring, first_ring(shell + 1) - first_ring(shell), first_ring(shell));
    code_uniform(coder, place, 6 * ring);
    point = Point::on_ring(ring, place);
}

} // namespace gr::fddcsi::downlink
