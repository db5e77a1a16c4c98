// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "model/fft.h"

namespace gr::fddcsi
{

/// Finds the delay, phase and gain that a whole channel has taken on since the last sounding.
class CommonShift
{
public:
    struct Shift {
        double delay;                 ///< As in a `FittedPath`.
        std::complex<double> product; ///< Of the model and the sounding, once they are aligned.
    };

    explicit CommonShift(const Aperture& aperture);

    /// The delay that best aligns `model` with `sounding`.
    /// While the timing holds still, the delay is zero if that gives a squared product of `enough`.
    Shift find(const TiledChannel& model, const TiledChannel& sounding, double enough);

    bool was_still = false; ///< Whether the last delay was next to nothing.

private:
    const Aperture& d_aperture;
    Fft d_fft;
    TiledChannel d_projection;
};

} // namespace gr::fddcsi
