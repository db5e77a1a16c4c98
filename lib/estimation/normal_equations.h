// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/aligned_vector.h"

namespace gr::fddcsi
{

/// A symmetric positive definite system of changing size, in storage that is allocated once.
///
/// Eigen's LLT is built for the baseline instruction set, where it takes two to four times as long
/// (benchmarks/cholesky.cc). That would slow a search or a track of many paths by a fifth.
class NormalEquations
{
public:
    explicit NormalEquations(int largest_size);

    /// Starts a new matrix. The caller then fills each row from its diagonal on.
    void resize(int size);
    float* row(int index) { return &d_matrix[index * d_stride]; }

    /// Factors the matrix plus `extra_diagonal` as UᵀU. False if that is not positive definite.
    bool factor(const float* extra_diagonal);
    /// Replaces `vector` by U⁻ᵀ · `vector`. Its entries before `first` must be zero.
    void forward(float* vector, int first = 0) const;
    /// Replaces `vector` by U⁻¹ · `vector`.
    void backward(float* vector) const;

private:
    int d_size = 0, d_stride = 0;
    AlignedVector<float> d_matrix, d_factor, d_reciprocal_diagonal;
};

} // namespace gr::fddcsi
