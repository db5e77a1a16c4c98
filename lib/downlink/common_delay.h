// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/pilot_system.h"

namespace gr::fddcsi::downlink
{

/// The delay, in turns from tone to tone, that all paths share because the ends' clocks differ.
///
/// It is the one at which the paths' plane waves, of the expected `powers`, explain the pilots
/// best; or zero, if that explains them about as well. `gram` is that of the plane waves.
double find_common_delay(const Model& model, const PilotSystem& system, const Matrix& gram,
                         const RealVector& powers);

} // namespace gr::fddcsi::downlink
