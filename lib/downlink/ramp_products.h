// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/rows.h"

namespace gr::fddcsi::downlink
{

/// What `Tones::correlate` gives for the ramps of some paths' delays on a band's usable tones.
///
/// A polynomial times an exponential sums in closed form over a run of tones, so this takes a few
/// operations for each edge of the mask, and not for each tone.
Correlations ramp_products(const Band& band, const std::vector<Path>& paths);

} // namespace gr::fddcsi::downlink
