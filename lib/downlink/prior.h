// SPDX-License-Identifier: GPL-3.0-or-later
// What the fit expects of the gains, and how it learns better from the pilots. None of this is
// part of the format: the entropy model has its own frozen table in version1/terms.cc.
#pragma once

#include "downlink/cholesky.h"

namespace gr::fddcsi::downlink
{

/// What is expected of one gain before the pilots are seen.
struct Prior {
    double power;
    int group;     ///< Terms of one group share a mixture of scales on their expected powers.
    int parent;    ///< An earlier group whose mixture is this one's own prior, or -1.
    double absent; ///< The chance that the gain is zero; the same throughout a group.
};

/// The prior of a term whose path, announced or found, is expected to have `path_power`.
Prior prior_of(const Model& model, Term term, double path_power);

/// What the pilots say of each gain without that gain's own prior.
struct Measurements {
    RealVector power;    ///< The squared magnitude of the estimate.
    RealVector variance; ///< Of the estimate.
};

/// Fits each group's mixture to its measurements, and gives each term the Gaussian power that
/// shrinks it as that mixture would.
RealVector learn_powers(const std::vector<Prior>& priors, const Measurements& measurements);

} // namespace gr::fddcsi::downlink
