// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/array_shape.h"

namespace gr::fddcsi
{

/// A change of direction after which a path looks much as it did.
struct Lobe {
    Vector3 change; ///< Of the cosines.
    double power;   ///< The squared overlap of the two, without squint: 1 for a grating lobe.
};

/// The grating lobes and high sidelobes of an array, highest and then nearest first.
std::vector<Lobe> high_lobes(const ArrayShape& array);

} // namespace gr::fddcsi
