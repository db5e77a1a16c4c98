// SPDX-License-Identifier: GPL-3.0-or-later
// Gains from pilots of unit mean power, with the noise and each term's power learnt from them.
#pragma once

#include "downlink/pilot_system.h"
#include "downlink/prior.h"

#include <optional>

namespace gr::fddcsi::downlink
{

struct Posterior {
    Vector gains;
    double noise = 0;        ///< On one pilot, with whatever the terms do not model.
    double freedom = 0;      ///< The effective number of gains that were fitted.
    std::vector<int> active; ///< The terms that were fitted, in order. Other gains are zero.
    RealVector powers;       ///< Of every term, as learnt; infinite for least squares.
    double work = 0;         ///< In solutions of the largest system that a fit allows itself.

    /// The active gains' covariance is `factor_noise` times the inverse of this.
    std::optional<Cholesky> factor;
    double factor_noise = 0;

    /// The expected power of the error in a channel whose terms have this Gram matrix.
    double error(const Matrix& channel_gram) const;
};

/// `expected_noise` is relied on only if the terms leave too few pilots to measure the noise.
Posterior least_squares(PilotSystem& system, double expected_noise);

/// Each gain is Gaussian, of a power that may lie far from the expected one or be zero. The terms
/// that an earlier fit of the same pilots `kept` are among the first to be tried.
Posterior shrink(PilotSystem& system, double expected_noise, const std::vector<Prior>& priors,
                 const std::vector<int>& kept);

} // namespace gr::fddcsi::downlink
