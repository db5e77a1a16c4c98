// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::fddcsi
{

/// How strong each antenna's stream has lately been, as powers. Full scale is 1.
struct Levels {
    std::vector<double> mean;
    std::vector<double> peak; ///< Of the real or the imaginary part, which is what clips.
    /// The weakest and the strongest stretch of about a preamble period, without DC.
    std::vector<double> noise, burst;
};

} // namespace gr::fddcsi
