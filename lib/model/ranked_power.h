// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/simd.h"

#include <cstdint>

namespace gr::fddcsi
{

/// What would be `powers[rank]` after sorting. None may be negative.
///
/// Such floats are ordered as their bits are, so it finds one bit at a time by counting. On noise,
/// std::nth_element spends several times as long in branches that cannot be predicted.
inline float ranked_power(const float* powers, int count, int rank)
{
    return simd::dispatch([=](auto) {
        const auto as_float = [](std::uint32_t bits) {
            float value;
            std::memcpy(&value, &bits, sizeof value);
            return value;
        };
        std::uint32_t found = 0;
        for (std::uint32_t bit = 1u << 30; bit; bit >>= 1) {
            const float trial = as_float(found | bit);
            int below = 0;
            for (int i = 0; i < count; ++i)
                below += !(powers[i] >= trial);
            found |= below <= rank ? bit : 0;
        }
        return as_float(found);
    });
}

} // namespace gr::fddcsi
