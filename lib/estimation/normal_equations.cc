// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/normal_equations.h"

#include "model/simd.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

/// Rows are factored this many at a time, so that each load of an earlier row serves them all.
constexpr int panel = 4;
constexpr int row_multiple = 16;

int rounded_up(int value, int multiple)
{
    return (value + multiple - 1) / multiple * multiple;
}

} // namespace

NormalEquations::NormalEquations(int largest_size)
    : d_matrix(static_cast<std::size_t>(std::pow(rounded_up(largest_size, row_multiple), 2))),
      d_factor(d_matrix.size()), d_reciprocal_diagonal(largest_size)
{
}

void NormalEquations::resize(int size)
{
    d_size = size;
    d_stride = rounded_up(size, row_multiple);
    std::fill_n(d_matrix.begin(), rounded_up(size, panel) * d_stride, 0.0f);
}

bool NormalEquations::factor(const float* extra_diagonal)
{
    return simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        constexpr int lanes = simd::lanes<V>;
        const int size = d_size, stride = d_stride;
        float* const factor = d_factor.data();
        for (int top = 0; top < size; top += panel) {
            const int left = top / (2 * lanes) * (2 * lanes);
            for (int column = left; column < size; column += 2 * lanes) {
                V sums[panel][2];
                for (int i = 0; i < panel; ++i)
                    for (int j = 0; j < 2; ++j)
                        sums[i][j] = simd::load<V>(row(top + i) + column + j * lanes);
                for (const float* above = factor; above < factor + top * stride; above += stride)
                    for (int i = 0; i < panel; ++i)
                        for (int j = 0; j < 2; ++j)
                            sums[i][j] -=
                                above[top + i] * simd::load<V>(above + column + j * lanes);
                for (int i = 0; i < panel; ++i)
                    for (int j = 0; j < 2; ++j)
                        simd::store(factor + (top + i) * stride + column + j * lanes, sums[i][j]);
            }
            const int bottom = std::min(top + panel, size), near = top / lanes * lanes;
            for (int index = top; index < bottom; ++index) {
                float* const current = factor + index * stride;
                const float pivot = current[index] + extra_diagonal[index];
                if (!(pivot > 0))
                    return false;
                const float scale = d_reciprocal_diagonal[index] = 1 / std::sqrt(pivot);
                float weights[panel];
                for (int below = index + 1; below < bottom; ++below)
                    weights[below - top] = current[below] * scale;
                for (int column = near; column < size; column += lanes) {
                    const V scaled = simd::load<V>(current + column) * scale;
                    simd::store(current + column, scaled);
                    for (int below = index + 1; below < bottom; ++below) {
                        float* const target = factor + below * stride + column;
                        simd::store(target, simd::load<V>(target) - weights[below - top] * scaled);
                    }
                }
            }
        }
        return true;
    });
}

void NormalEquations::forward(float* vector, int first) const
{
    simd::dispatch([&](auto) {
        for (int index = first; index < d_size; ++index) {
            const float value = vector[index] *= d_reciprocal_diagonal[index];
            const float* __restrict factors = &d_factor[index * d_stride];
            for (int column = index + 1; column < d_size; ++column)
                vector[column] -= value * factors[column];
        }
    });
}

void NormalEquations::backward(float* vector) const
{
    for (int index = d_size - 1; index >= 0; --index) {
        const float value = vector[index] *= d_reciprocal_diagonal[index];
        for (int above = 0; above < index; ++above)
            vector[above] -= value * d_factor[above * d_stride + index];
    }
}

} // namespace gr::fddcsi
