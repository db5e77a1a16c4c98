// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"

namespace gr::fddcsi
{

/// Gives `paths`, the result of a full search, the ids of the `previous` paths in their places.
///
/// It allows for a common delay and ignores gains, which fade. If most of the channel is not
/// found again, no id is passed on. Both lists are sorted strongest first.
void inherit_ids(const Aperture& aperture, const std::vector<FittedPath>& previous,
                 std::vector<FittedPath>& paths);

/// Takes the id from any path that has left its place in `previous` for another path's.
void release_strayed_ids(const Aperture& aperture, const std::vector<FittedPath>& previous,
                         std::vector<FittedPath>& paths);

} // namespace gr::fddcsi
