// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/cholesky.h"

#include <Eigen/Cholesky>
#include <gtest/gtest.h>

namespace gr::fddcsi::downlink
{

TEST(DownlinkCholesky, AgreesWithEigenAtEveryRemainderOfAPanel)
{
    for (const int size : {1, 2, 3, 4, 5, 6, 7, 8, 23}) {
        const Matrix columns = Matrix::Random(size + 2, size), gram = columns.adjoint() * columns;
        const RealVector diagonal = RealVector::LinSpaced(size, 0.1, 1);
        const Eigen::LLT<Matrix> expected(gram + Matrix(diagonal.cast<Complex>().asDiagonal()));
        const Matrix lower = expected.matrixL(), identity = Matrix::Identity(size, size);
        const Matrix inverse = expected.solve(identity);
        const Vector values = Vector::Random(size);

        const Cholesky factor(gram, diagonal);
        EXPECT_TRUE((lower * factor.whiten(values)).isApprox(values, 1e-9));
        EXPECT_TRUE(factor.to_coordinates(values).isApprox(lower.adjoint() * values, 1e-9));
        EXPECT_TRUE(factor.solve(values).isApprox(inverse * values, 1e-9));
        EXPECT_TRUE(factor.inverse_diagonal().isApprox(inverse.diagonal().real(), 1e-9));
        EXPECT_NEAR(factor.inverse_trace(gram), (inverse * gram).trace().real(), 1e-9);
    }
}

TEST(DownlinkCholesky, ASingularMatrixIsLoadedUntilItFactorises)
{
    const Vector ones = Vector::Ones(9);
    const Matrix gram = ones * ones.adjoint();
    EXPECT_TRUE((gram * Cholesky(gram, RealVector::Zero(9)).solve(ones)).isApprox(ones, 1e-6));
    EXPECT_THROW(Cholesky(-gram, RealVector::Zero(9)), std::invalid_argument);
}

} // namespace gr::fddcsi::downlink
