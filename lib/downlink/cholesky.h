// SPDX-License-Identifier: GPL-3.0-or-later

#pragma once

#include <Eigen/Core>

namespace gr::fddcsi::downlink
{

using Matrix = Eigen::MatrixXcd;
using Vector = Eigen::VectorXcd;
using RealVector = Eigen::VectorXd;

/// A Gram matrix plus a diagonal, as L · Lᴴ with L lower triangular.
///
/// Eigen's LLT is fixed at the baseline instruction set, and is slow on complex values there.
class Cholesky
{
public:
    /// The diagonal is raised as far as rounding errors in a singular `gram` demand.
    Cholesky(const Matrix& gram, const RealVector& diagonal);

    /// L⁻¹ · values
    Vector whiten(Vector values) const;

    /// Lᴴ · gains: coordinates in the basis that Gram-Schmidt makes of the terms.
    Vector to_coordinates(const Vector& gains) const;
    /// L⁻ᴴ · values, which turns coordinates back into gains.
    Vector to_gains(Vector values) const;
    Vector solve(const Vector& values) const { return to_gains(whiten(values)); }

    RealVector inverse_diagonal() const;
    /// The trace of the inverse times a Hermitian matrix.
    double inverse_trace(const Matrix& weight) const;

private:
    Matrix inverse_factor() const;
    /// Applies L⁻¹ to a column that is zero above `first`.
    void substitute(std::complex<double>* column, Eigen::Index first) const;

    Matrix d_lower;
};

} // namespace gr::fddcsi::downlink
