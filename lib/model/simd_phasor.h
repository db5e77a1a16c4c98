// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/simd.h"

namespace gr::fddcsi::simd
{

/// exp(j2π turns) in each lane, to single precision. `turns` is at most 2^22 in size.
template <typename V>
Complex<V> phasors(const V& turns)
{
    constexpr float rounder = 12582912; // 1.5 · 2^23, whose neighbours are whole numbers
    const V within_turn = turns - ((turns + rounder) - rounder);
    const V half_turns = (2 * within_turn + rounder) - rounder;
    const V x = (within_turn - 0.5f * half_turns) * 6.283185307f, square = x * x;
    V sine = V{} - 1.0f / 39916800, cosine = V{} + 1.0f / 479001600;
    for (float term : {1.0f / 362880, -1.0f / 5040, 1.0f / 120, -1.0f / 6, 1.0f})
        sine = sine * square + term;
    for (float term : {-1.0f / 3628800, 1.0f / 40320, -1.0f / 720, 1.0f / 24, -0.5f, 1.0f})
        cosine = cosine * square + term;
    const V sign = 1 - 2 * half_turns * half_turns;
    return {sign * cosine, sign * x * sine};
}

/// The sums of four vectors, side by side.
template <typename V>
Float4 totals(const V& a, const V& b, const V& c, const V& d)
{
    if constexpr (lanes<V> == 4) {
        const V ab = shuffle<0, 4, 1, 5>(a, b) + shuffle<2, 6, 3, 7>(a, b);
        const V cd = shuffle<0, 4, 1, 5>(c, d) + shuffle<2, 6, 3, 7>(c, d);
        return shuffle<0, 1, 4, 5>(ab, cd) + shuffle<2, 3, 6, 7>(ab, cd);
    } else {
        const auto fold = [](const V& all) {
            return Float4{all[0], all[1], all[2], all[3]} + Float4{all[4], all[5], all[6], all[7]};
        };
        return totals(fold(a), fold(b), fold(c), fold(d));
    }
}

} // namespace gr::fddcsi::simd
