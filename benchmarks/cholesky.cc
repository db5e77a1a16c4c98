// SPDX-License-Identifier: GPL-3.0-or-later
// The downlink fit's Cholesky beside Eigen's, built as the library builds them:
//
//   g++ -O3 -DNDEBUG -fcx-limited-range -Iinclude -Ilib -I/usr/include/eigen3 -o build/cholesky
//       benchmarks/cholesky.cc lib/downlink/cholesky.cc lib/model/simd.cc && build/cholesky
#include "downlink/cholesky.h"

#include <Eigen/Cholesky>

#include <cstdio>
#include <ctime>

using namespace gr::fddcsi::downlink;

template <typename Job>
double least_milliseconds(Job job)
{
    double least = INFINITY;
    for (int run = 0; run < 20; ++run) {
        const std::clock_t start = std::clock();
        [[maybe_unused]] const volatile double result = job();
        least = std::min(least, 1e3 * (std::clock() - start) / CLOCKS_PER_SEC);
    }
    return least;
}

int main()
{
    std::puts("rows  factor ms  Eigen over it  with the inverse's diagonal ms  Eigen over it");
    for (const int size : {36, 96, 192, 288}) {
        const Matrix columns = Matrix::Random(2 * size, size), gram = columns.adjoint() * columns;
        const RealVector none = RealVector::Zero(size);
        const Vector ones = Vector::Ones(size);
        const double factor =
            least_milliseconds([&] { return Cholesky(gram, none).whiten(ones).norm(); });
        const double eigen_factor =
            least_milliseconds([&] { return gram.llt().matrixL().solve(ones).norm(); });
        const double inverse =
            least_milliseconds([&] { return Cholesky(gram, none).inverse_diagonal().sum(); });
        const double eigen_inverse = least_milliseconds([&] {
            Matrix identity = Matrix::Identity(size, size);
            gram.llt().matrixL().solveInPlace(identity);
            return identity.colwise().squaredNorm().sum();
        });
        std::printf("%4d  %9.3f  %13.1f  %30.3f  %13.1f\n", size, factor, eigen_factor / factor,
                    inverse, eigen_inverse / inverse);
    }
}
