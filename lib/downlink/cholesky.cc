// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/cholesky.h"

#include <Eigen/Cholesky>

#include <stdexcept>

namespace gr::fddcsi::downlink
{

Cholesky::Cholesky(const Matrix& gram, const RealVector& diagonal)
{
    const double largest = gram.size() ? gram.diagonal().real().maxCoeff() : 0;
    for (double guard = 1e-13; guard < 1; guard *= 1e3) {
        d_lower = gram;
        d_lower.diagonal().real().array() += diagonal.array() + guard * largest;
        if (Eigen::LLT<Eigen::Ref<Matrix>>(d_lower).info() == Eigen::Success)
            return;
    }
    throw std::invalid_argument("the pilots' Gram matrix cannot be factorised");
}

Vector Cholesky::whiten(Vector values) const
{
    return d_lower.triangularView<Eigen::Lower>().solve(values);
}

RealVector Cholesky::whitened_power(Matrix columns) const
{
    d_lower.triangularView<Eigen::Lower>().solveInPlace(columns);
    return columns.colwise().squaredNorm();
}

Vector Cholesky::to_coordinates(const Vector& gains) const
{
    const Eigen::Index size = gains.size();
    Vector coordinates(size);
    for (Eigen::Index term = 0; term < size; ++term)
        coordinates[term] = d_lower.col(term).tail(size - term).dot(gains.tail(size - term));
    return coordinates;
}

Vector Cholesky::to_gains(Vector coordinates) const
{
    return d_lower.triangularView<Eigen::Lower>().adjoint().solve(coordinates);
}

Matrix Cholesky::inverse_factor() const
{
    // In panels, which skip the zeros above the diagonal.
    constexpr Eigen::Index panel = 12;
    const Eigen::Index size = d_lower.rows();
    Matrix inverse = Matrix::Identity(size, size);
    for (Eigen::Index first = 0; first < size; first += panel) {
        const Eigen::Index rest = size - first;
        d_lower.bottomRightCorner(rest, rest)
            .triangularView<Eigen::Lower>()
            .solveInPlace(inverse.block(first, first, rest, std::min(panel, rest)));
    }
    return inverse;
}

RealVector Cholesky::inverse_diagonal() const
{
    return inverse_factor().colwise().squaredNorm();
}

double Cholesky::inverse_trace(const Matrix& weight) const
{
    const Matrix factor = inverse_factor();
    const Eigen::Index size = factor.rows();
    double trace = 0;
    for (Eigen::Index row = 0; row < size; ++row)
        for (Eigen::Index column = 0; column <= row; ++column) {
            const auto entry =
                factor.col(row).tail(size - row).dot(factor.col(column).tail(size - row));
            trace += (row == column ? 1 : 2) * (entry * weight(column, row)).real();
        }
    return trace;
}

} // namespace gr::fddcsi::downlink
