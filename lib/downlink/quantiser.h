// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/cholesky.h"
#include "downlink/version1/payload.h"

namespace gr::fddcsi::downlink
{

/// The user's estimate of the channel, before any bits are spent on it.
struct Estimate {
    Payload header; ///< The flags, the common delay and every path that was found.
    std::vector<Term> terms;
    Vector coordinates; ///< In the report's basis, and the units of the received pilots.
    double error;       ///< The power by which even the exact coordinates miss the channel.
    double noise;       ///< The part of it that is noise in the coordinates.
};

/// The smallest payload that adds little to the error or, if that is over the model's limit, the
/// most accurate one within it. It has no points if not even the header fits.
Payload quantise(const Model& model, const Estimate& estimate);

} // namespace gr::fddcsi::downlink
