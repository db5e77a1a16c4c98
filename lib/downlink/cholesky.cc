// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/cholesky.h"

#include "downlink/rows.h"

#include <stdexcept>

namespace gr::fddcsi::downlink
{

namespace
{

using Eigen::Index;

/// Takes `scale` times `source` from `target`, from entry `first` up to `size`.
void subtract(Complex* target, Complex scale, const Complex* source, Index first, Index size)
{
    const Lanes real = Lanes{} + scale.real(), imag = Lanes{-1, 1, -1, 1} * scale.imag();
    Index index = first;
    for (; index + 1 < size; index += 2) {
        Lanes pair, sum;
        std::memcpy(&pair, source + index, sizeof pair);
        std::memcpy(&sum, target + index, sizeof sum);
        sum = sum - real * pair - imag * Lanes{pair[1], pair[0], pair[3], pair[2]};
        std::memcpy(static_cast<void*>(target + index), &sum, sizeof sum);
    }
    if (index < size)
        target[index] -= scale * source[index];
}

/// In place, on the lower triangle. Returns whether the matrix was positive definite.
bool factorise(Matrix& matrix)
{
    return simd::dispatch([&](auto) {
        const Index size = matrix.rows();
        for (Index column = 0; column < size; ++column) {
            Complex* target = &matrix(0, column);
            for (Index earlier = 0; earlier < column; ++earlier)
                subtract(target, std::conj(matrix(column, earlier)), &matrix(0, earlier), column,
                         size);
            if (!(target[column].real() > 0))
                return false;
            target[column] = std::sqrt(target[column].real());
            const double scale = 1 / target[column].real();
            for (Index row = column + 1; row < size; ++row)
                target[row] *= scale;
        }
        return true;
    });
}

} // namespace

Cholesky::Cholesky(const Matrix& gram, const RealVector& diagonal)
{
    const double largest = gram.size() ? std::max(gram.diagonal().real().maxCoeff(), 1e-9) : 0;
    for (double guard = 1e-13; guard < 1; guard *= 1e3) {
        d_lower = gram;
        d_lower.diagonal().real().array() += diagonal.array() + guard * largest;
        if (factorise(d_lower))
            return;
    }
    throw std::invalid_argument("the pilots' Gram matrix cannot be factorised");
}

void Cholesky::substitute(Complex* column, Index first) const
{
    simd::dispatch([&](auto) {
        for (Index row = first; row < d_lower.rows(); ++row) {
            column[row] *= 1 / d_lower(row, row).real();
            subtract(column, column[row], &d_lower(0, row), row + 1, d_lower.rows());
        }
    });
}

Vector Cholesky::whiten(Vector values) const
{
    substitute(values.data(), 0);
    return values;
}

Vector Cholesky::to_coordinates(const Vector& gains) const
{
    const Index size = gains.size();
    Vector coordinates(size);
    for (Index term = 0; term < size; ++term)
        coordinates[term] = d_lower.col(term).tail(size - term).dot(gains.tail(size - term));
    return coordinates;
}

Vector Cholesky::to_gains(Vector values) const
{
    for (Index later = 0, term = values.size() - 1; term >= 0; --term, ++later)
        values[term] = (values[term] - d_lower.col(term).tail(later).dot(values.tail(later))) /
                       d_lower(term, term).real();
    return values;
}

Matrix Cholesky::inverse_factor() const
{
    Matrix inverse = Matrix::Identity(d_lower.rows(), d_lower.rows());
    for (Index column = 0; column < inverse.cols(); ++column)
        substitute(&inverse(0, column), column);
    return inverse;
}

RealVector Cholesky::inverse_diagonal() const
{
    return inverse_factor().colwise().squaredNorm();
}

double Cholesky::inverse_trace(const Matrix& weight) const
{
    const Matrix factor = inverse_factor();
    double trace = 0;
    for (Index row = 0, rest = factor.rows(); rest > 0; ++row, --rest)
        for (Index column = 0; column <= row; ++column) {
            const Complex entry = factor.col(row).tail(rest).dot(factor.col(column).tail(rest));
            trace += (row == column ? 1 : 2) * (entry * weight(column, row)).real();
        }
    return trace;
}

} // namespace gr::fddcsi::downlink
