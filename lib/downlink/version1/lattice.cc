// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/lattice.h"

#include <array>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr int reach = 48;
constexpr int spare_slots = shell_slots - shells;

/// The slots beyond a radius whose power x, over the expected one, is `index - reach` steps:
/// a share of (1 + x/2)⁻², which is Rayleigh's law for a power that is itself uncertain.
constexpr auto slots_beyond = [] {
    std::array<int, 2 * reach> slots{};
    for (int index = 0; index < 2 * reach; ++index) {
        constexpr std::uint64_t two = 2 * 128ull << reach / 2;
        const std::uint64_t sum = two + ((index % 2 ? 181ull : 128ull) << index / 2);
        // A thirty-second is kept for the origin, since any term may be absent.
        slots[index] = static_cast<int>(spare_slots / 32 * 31 * two / sum * two / sum);
    }
    return slots;
}();

/// The power at a shell's inner edge. That of the first is where the encoder starts to spend bits.
constexpr int edge_steps(int shell)
{
    return shell == 1 ? -2 : 2 * shell - 2;
}

} // namespace

Point Point::nearest(std::complex<double> value)
{
    const double limit = first_ring(shells) / 4.0;
    const double b = std::clamp(value.imag() / std::sqrt(0.75), -limit, limit);
    const auto in_row = [&](int row) {
        const double a = std::clamp(value.real(), -limit, limit) - row / 2.0;
        return Point{static_cast<int>(std::floor(a + 0.5)), row};
    };
    const int below = static_cast<int>(std::floor(b));
    const Point lower = in_row(below), upper = in_row(below + 1);
    return std::norm(value - lower.value()) <= std::norm(value - upper.value()) ? lower : upper;
}

Point Point::on_ring(int ring, int place)
{
    Point point{ring - place % ring, place % ring};
    for (int turn = 0; turn < place / ring; ++turn)
        point = {-point.b, point.a + point.b};
    return point;
}

int Point::place() const
{
    Point point = *this;
    for (int turn = 0; turn < 6; ++turn, point = {point.a + point.b, -point.a})
        if (point.a > 0 && point.b >= 0)
            return turn * ring() + point.b;
    return 0;
}

int shell_of(int ring)
{
    int octave = 0;
    for (; ring >= 4; ring /= 2)
        ++octave;
    return 2 * octave + ring;
}

int slots_inside(int shell, int expected)
{
    if (shell == 0 || shell == shells)
        return shell ? shell_slots : 0;
    const int index = std::clamp(edge_steps(shell) - expected + reach, 0, 2 * reach - 1);
    return spare_slots - slots_beyond[index] + shell;
}

} // namespace gr::fddcsi::downlink
