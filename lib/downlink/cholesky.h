// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/rows.h"

#include <Eigen/Core>

namespace gr::fddcsi::downlink
{

using Matrix = Eigen::MatrixXcd;
using Vector = Eigen::VectorXcd;
using RealVector = Eigen::VectorXd;

/// A Gram matrix plus a diagonal, as L · Lᴴ with L lower triangular.
///
/// Eigen's LLT is fixed at the baseline instruction set, where it would take most of the fit's
/// time: benchmarks/cholesky.cc measures the margin.
class Cholesky
{
public:
    /// Reads the lower triangle. The diagonal is raised as far as rounding errors in a singular
    /// `gram` demand.
    Cholesky(const Matrix& gram, const RealVector& diagonal);

    /// L⁻¹ · values
    Vector whiten(Vector values) const;

    /// Lᴴ · gains: coordinates in the basis that Gram-Schmidt makes of the terms.
    Vector to_coordinates(const Vector& gains) const;
    /// L⁻ᴴ · values, which turns coordinates back into gains.
    Vector to_gains(Vector values) const;
    Vector solve(const Vector& values) const { return to_gains(whiten(values)); }

    RealVector inverse_diagonal() const;
    /// The trace of the inverse times a Hermitian matrix, whose lower triangle is read.
    double inverse_trace(const Matrix& weight) const;

private:
    /// A matrix in panels of `block_lanes` rows, each of which has a block for each column.
    using Panels = std::vector<Row>;

    bool factorise(const Matrix& gram, const RealVector& diagonal);
    /// L⁻ᴴ. Each panel starts at its own diagonal.
    Panels inverse_factor() const;

    int d_size;
    Panels d_lower; ///< Each panel ends at its own diagonal. The padding is that of an identity.
};

} // namespace gr::fddcsi::downlink
