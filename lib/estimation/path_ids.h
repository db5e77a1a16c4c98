// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"

namespace gr::fddcsi
{

/// Gives `atoms`, the result of a full search, the ids of the `previous` atoms in their places.
///
/// It allows for a common delay and ignores gains, which fade. If most of the channel is not
/// found again, no id is passed on. Both lists are sorted strongest first.
void inherit_ids(const Aperture& aperture, const std::vector<Atom>& previous,
                 std::vector<Atom>& atoms);

/// Takes the id from any atom that has left its place in `previous` for another path's.
void release_strayed_ids(const Aperture& aperture, const std::vector<Atom>& previous,
                         std::vector<Atom>& atoms);

} // namespace gr::fddcsi
