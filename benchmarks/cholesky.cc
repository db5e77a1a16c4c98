// SPDX-License-Identifier: GPL-3.0-or-later
// The downlink fit's Cholesky and the estimator's normal equations beside Eigen's LLT, built as the
// library builds them:
//
//   g++ -O3 -DNDEBUG -fcx-limited-range -Iinclude -Ilib -I/usr/include/eigen3 -o build/cholesky
//       benchmarks/cholesky.cc lib/downlink/cholesky.cc lib/estimation/normal_equations.cc
//       lib/model/simd.cc && build/cholesky
#include "downlink/cholesky.h"
#include "estimation/normal_equations.h"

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

void compare_normal_equations()
{
    std::puts("\nunknowns  solve us  Eigen over it");
    for (const int size : {24, 60, 128, 256}) {
        const Eigen::MatrixXf columns = Eigen::MatrixXf::Random(2 * size, size);
        const Eigen::MatrixXf gram = columns.transpose() * columns;
        const Eigen::VectorXf ones = Eigen::VectorXf::Ones(size);
        gr::fddcsi::NormalEquations system(size);
        system.resize(size);
        for (int row = 0; row < size; ++row)
            std::copy_n(gram.col(row).data(), size, system.row(row));
        Eigen::LLT<Eigen::MatrixXf> factors(size);
        Eigen::VectorXf step(size);
        constexpr int repeats = 50; // one solve is too short for the clock
        const auto microseconds = [&](const auto& solve) {
            return 1e3 / repeats * least_milliseconds([&] {
                       for (int repeat = 0; repeat < repeats; ++repeat)
                           step = ones, solve();
                       return step.sum();
                   });
        };
        const double ours = microseconds([&] {
            system.factor(ones.data());
            system.forward(step.data());
            system.backward(step.data());
        });
        const double eigen = microseconds([&] { factors.compute(gram).solveInPlace(step); });
        std::printf("%8d  %8.1f  %13.1f\n", size, ours, eigen / ours);
    }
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
    compare_normal_equations();
}
