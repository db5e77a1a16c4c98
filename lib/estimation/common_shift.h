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
    explicit CommonShift(const Aperture& aperture);

    /// The delay that best aligns `model` with `sounding`, as `mu`. As `gain`, the inner product
    /// of the two once they are aligned.
    /// While the timing holds still, the delay is zero if that gives a squared product of `enough`.
    Atom find(const TiledChannel& model, const TiledChannel& sounding, double enough);

private:
    const Aperture& d_aperture;
    Fft d_fft;
    TiledChannel d_projection;
    bool d_was_still = false;
};

} // namespace gr::fddcsi
