// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/overlap.h"

#include "model/fft.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{

PhasorSums::PhasorSums(const std::vector<int>& positions)
{
    const int reach = std::max({1, -positions.front(), positions.back()});
    d_reach = static_cast<float>(reach);
    // The series then runs over at most π/8, where six terms reach single precision.
    d_grid = Fft::fast_size(8 * reach);
    d_rows.resize(d_grid / 2 + 1);
    Fft fft(d_grid, Fft::Direction::inverse);
    for (int order = 0; order < terms + 2; ++order) {
        for (int position : positions) {
            auto& value = fft.input()[position < 0 ? position + d_grid : position];
            value = order == 0 ? 1 : value * std::complex<float>(0, position / d_reach);
        }
        fft.execute();
        for (std::size_t row = 0; row < d_rows.size(); ++row)
            d_rows[row][order] = fft.output()[row];
    }
}

} // namespace gr::fddcsi
