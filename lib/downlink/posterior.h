// SPDX-License-Identifier: GPL-3.0-or-later
// Gains from pilots of unit mean power, with the noise and each term's power learnt from them.
#pragma once

#include "downlink/cholesky.h"

#include <vector>

namespace gr::fddcsi::downlink
{

/// What is expected of one gain before the pilots are seen.
struct Prior {
    double power;
    int family;    ///< Terms of one family stray alike from their expected powers.
    int parent;    ///< An earlier family that this one takes after, or -1.
    double absent; ///< The chance that the gain is zero; the same throughout a family.
};

struct NormalEquations {
    const Matrix& gram;
    Vector matched;
    int pilots;
    double expected_noise; ///< Relied on only if the terms leave too few pilots to measure it.
};

struct Posterior {
    Vector gains;
    double noise = 0;   ///< On one pilot, with whatever the terms do not model.
    double freedom = 0; ///< The effective number of gains that were fitted.
    std::vector<int> active;
    RealVector powers; ///< Of every term, as learnt; infinite for least squares.

    /// The expected power of the error in a channel whose terms have this Gram matrix.
    double error(const Matrix& pilot_gram, const Matrix& channel_gram) const;
};

Posterior least_squares(const NormalEquations& equations);

/// Each gain is Gaussian, of a power that may lie far from the expected one or be zero.
Posterior shrink(const NormalEquations& equations, const std::vector<Prior>& priors);

} // namespace gr::fddcsi::downlink
