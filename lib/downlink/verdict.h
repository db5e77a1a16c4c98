// SPDX-License-Identifier: GPL-3.0-or-later
// How far a fit can be trusted, judged without the truth.
#pragma once

#include <gnuradio/fddcsi/downlink.h>

namespace gr::fddcsi::downlink
{

/// Powers for one tone and antenna, where the received pilots have unit mean power.
struct Evidence {
    double power;                ///< Of the fitted channel.
    double foreseen;             ///< The part of it that the announced plane waves explain.
    double noise;                ///< The error that the posterior expects in the fitted terms.
    double unmodelled;           ///< What the residual shows beyond doubt.
    double faintest;             ///< What an unannounced path needs to be found.
    double pilot_noise;          ///< What the fit leaves of one pilot.
    double expected_pilot_noise; ///< The same, if the downlink's SNR were the uplink's.
    double freedom;              ///< The effective number of gains that were fitted.
    int found;                   ///< Paths that the user added.
};

struct Verdict {
    double error; ///< The expected power of the fitted channel's error.
    bool mismatch;
};

/// The powers of which the expected error is a weighted sum.
std::vector<double> error_parts(const Model& model, const Evidence& evidence);

Verdict judge(const Model& model, const Expansion& channel, const Evidence& evidence);

} // namespace gr::fddcsi::downlink
