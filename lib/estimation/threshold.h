// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "estimation/lobes.h"

namespace gr::fddcsi
{

/// The level, over the noise, that the highest peak of noise alone passes with probability `rate`.
///
/// Peaks are refined before they are tested, so this counts the excursions of a continuous field:
/// its expected Euler characteristic. docs/theory/estimation.md derives it.
double false_alarm_threshold(const Aperture& aperture, const std::vector<Lobe>& lobes, double rate);

} // namespace gr::fddcsi
