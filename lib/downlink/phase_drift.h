// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/pilot_system.h"

namespace gr::fddcsi::downlink
{

/// The turns of phase from one pilot symbol to the next that a leftover frequency offset causes.
///
/// It is the drift at which the paths' plane waves, of the expected `powers`, explain the pilots
/// best; or zero, if that explains them about as well. `gram` is that of the plane waves.
/// Every symbol must sound every path.
double find_phase_drift(const PilotSystem& system, const Matrix& gram, const RealVector& powers);

} // namespace gr::fddcsi::downlink
