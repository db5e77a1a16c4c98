// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/vector3.h"

#include <vector>

namespace gr::fddcsi
{

/// Unit vectors along which centred `places` are uncorrelated, that of the widest spread first.
/// Where spreads are equal, one axis runs from an antenna to its nearest neighbour, so that the
/// axes of a square panel follow its rows and columns.
std::array<Vector3, 3> principal_axes(const std::vector<Vector3>& places);

} // namespace gr::fddcsi
