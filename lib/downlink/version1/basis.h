// SPDX-License-Identifier: GPL-3.0-or-later
// The basis in which gains are reported. In it, a coordinate's squared error is the channel's.
#pragma once

#include "downlink/cholesky.h"
#include "downlink/version1/terms.h"

namespace gr::fddcsi::downlink
{

/// The mean over usable tones and antennas of each term's conjugate times each other term,
/// as a lower triangle.
///
/// Squint is averaged over the band, which splits the mean into one over each axis.
Matrix channel_gram(const Model& model, const std::vector<Path>& paths,
                    const std::vector<Term>& terms);

/// Gram-Schmidt in the terms' order, softened so that nearly dependent terms stay harmless.
/// Unlike eigenvectors, it is a smooth function of the paths, with no signs or ties to settle.
Cholesky report_basis(const Matrix& channel_gram);

Expansion expand(std::vector<Path> paths, const std::vector<Term>& terms, const Vector& gains);

} // namespace gr::fddcsi::downlink
