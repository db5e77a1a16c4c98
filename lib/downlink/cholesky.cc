// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/cholesky.h"

#include <stdexcept>

namespace gr::fddcsi::downlink
{

namespace
{

// What is added to the diagonal, over its largest entry: a little above the rounding errors of
// double precision, and then more at each failure.
constexpr double first_loading = 1e-13, loading_growth = 1e3;

/// A square of a matrix: a block for each column.
using Tile = std::array<Block, block_lanes>;

/// `tile - left · rightᴴ`, over `columns` columns of two panels. Nearly all the work is here.
Tile subtract_product(Tile tile, const Block* left, const Block* right, int columns)
{
    for (int column = 0; column < columns; ++column) {
        const Block factor = left[column];
#pragma GCC unroll 4
        for (int lane = 0; lane < block_lanes; ++lane) {
            const double real = right[column].re[lane], imag = right[column].im[lane];
            tile[lane].re = tile[lane].re - factor.re * real - factor.im * imag;
            tile[lane].im = tile[lane].im - factor.im * real + factor.re * imag;
        }
    }
    return tile;
}

/// Column `column` of X, times its pivot, where X · diagonalᴴ = tile and the earlier ones are
/// known.
Block eliminate(const Tile& tile, const Block* known, const Block* diagonal, int column)
{
    Block value = tile[column];
    for (int earlier = 0; earlier < column; ++earlier)
        value = value - known[earlier] * broadcast(std::conj(get(diagonal[earlier], column)));
    return value;
}

/// Writes tile · diagonal⁻ᴴ, where `diagonal` is a tile on the diagonal of L.
void divide(const Tile& tile, const Block* diagonal, Block* result)
{
    for (int column = 0; column < block_lanes; ++column)
        result[column] =
            eliminate(tile, result, diagonal, column) * broadcast(1 / diagonal[column].re[column]);
}

/// Writes the factor of a tile on the diagonal. Returns whether it was positive definite.
bool factorise_tile(const Tile& tile, Block* result)
{
    for (int column = 0; column < block_lanes; ++column) {
        const Block value = eliminate(tile, result, result, column);
        if (!(value.re[column] > 0))
            return false;
        result[column] = value * broadcast(1 / std::sqrt(value.re[column]));
        result[column].im[column] = 0;
        for (int above = 0; above < column; ++above)
            set(result[column], above, 0);
    }
    return true;
}

/// The tile whose first entry is (top, left), from the lower triangle; zero outside that.
Tile tile_of(const Matrix& matrix, int top, int left)
{
    Tile tile{};
    const int rows = std::min<int>(block_lanes, matrix.rows() - top);
    for (int column = 0; column < block_lanes; ++column)
        for (int lane = std::max(left + column - top, 0); lane < rows; ++lane)
            set(tile[column], lane, matrix(top + lane, left + column));
    return tile;
}

} // namespace

Cholesky::Cholesky(const Matrix& gram, const RealVector& diagonal) : d_size(gram.rows())
{
    for (int top = 0; top < d_size; top += block_lanes)
        d_lower.emplace_back(top + block_lanes);
    const double largest = d_size ? std::max(gram.diagonal().real().maxCoeff(), 1e-9) : 0;
    for (double loading = first_loading; loading < 1; loading *= loading_growth)
        if (factorise(gram, diagonal.array() + loading * largest))
            return;
    throw std::invalid_argument("the pilots' Gram matrix cannot be factorised");
}

bool Cholesky::factorise(const Matrix& gram, const RealVector& diagonal)
{
    return simd::dispatch([&](auto) {
        for (int left = 0; left < d_size; left += block_lanes) {
            Block* const pivots = d_lower[left / block_lanes].data();
            for (int top = left; top < d_size; top += block_lanes) {
                Block* const panel = d_lower[top / block_lanes].data();
                Tile tile = subtract_product(tile_of(gram, top, left), panel, pivots, left);
                if (top > left) {
                    divide(tile, pivots + left, panel + left);
                    continue;
                }
                for (int lane = 0; lane < block_lanes; ++lane)
                    tile[lane].re[lane] += top + lane < d_size ? diagonal[top + lane] : 1;
                if (!factorise_tile(tile, panel + left))
                    return false;
            }
        }
        return true;
    });
}

Vector Cholesky::whiten(Vector values) const
{
    simd::dispatch([&](auto) {
        for (int top = 0; top < d_size; top += block_lanes) {
            const Row& panel = d_lower[top / block_lanes];
            Block known{};
            for (int column = 0; column < top; ++column)
                known = known + panel[column] * broadcast(values[column]);
            for (int row = top, lane = 0; lane < block_lanes && row < d_size; ++row, ++lane) {
                values[row] = (values[row] - get(known, lane)) / panel[row].re[lane];
                known = known + panel[row] * broadcast(values[row]);
            }
        }
    });
    return values;
}

Vector Cholesky::to_coordinates(const Vector& gains) const
{
    Vector coordinates = Vector::Zero(d_size);
    for (int row = 0; row < d_size; ++row) {
        const Row& panel = d_lower[row / block_lanes];
        for (int column = 0; column <= row; ++column)
            coordinates[column] += std::conj(get(panel[column], row % block_lanes)) * gains[row];
    }
    return coordinates;
}

Vector Cholesky::to_gains(Vector values) const
{
    for (int row = d_size; row--;) {
        const Row& panel = d_lower[row / block_lanes];
        const Complex gain = values[row] /= panel[row].re[row % block_lanes];
        for (int column = 0; column < row; ++column)
            values[column] -= std::conj(get(panel[column], row % block_lanes)) * gain;
    }
    return values;
}

Cholesky::Panels Cholesky::inverse_factor() const
{
    // X · Lᴴ = I is solved as L · Lᴴ = gram was.
    Panels inverse;
    const int padded = block_lanes * d_lower.size();
    for (int top = 0; top < d_size; top += block_lanes)
        inverse.emplace_back(padded - top);
    simd::dispatch([&](auto) {
        for (int left = 0; left < d_size; left += block_lanes) {
            const Block* const pivots = d_lower[left / block_lanes].data();
            for (int top = 0; top <= left; top += block_lanes) {
                Block* const panel = inverse[top / block_lanes].data();
                Tile tile{};
                for (int lane = 0; top == left && lane < block_lanes; ++lane)
                    tile[lane].re[lane] = 1;
                divide(subtract_product(tile, panel, pivots + top, left - top), pivots + left,
                       panel + left - top);
            }
        }
    });
    return inverse;
}

RealVector Cholesky::inverse_diagonal() const
{
    const Panels inverse = inverse_factor();
    RealVector diagonal(d_size);
    for (int top = 0; top < d_size; top += block_lanes) {
        Lanes sum{};
        for (const Block& block : inverse[top / block_lanes])
            sum += block.norm();
        for (int lane = 0; lane < block_lanes && top + lane < d_size; ++lane)
            diagonal[top + lane] = sum[lane];
    }
    return diagonal;
}

double Cholesky::inverse_trace(const Matrix& weight) const
{
    const Panels inverse = inverse_factor();
    return simd::dispatch([&](auto) {
        double trace = 0;
        for (int left = 0; left < d_size; left += block_lanes)
            for (int top = left; top < d_size; top += block_lanes) {
                const Row &rows = inverse[top / block_lanes],
                          &columns = inverse[left / block_lanes];
                const Tile negated =
                    subtract_product({}, rows.data(), &columns[top - left], rows.size());
                const Tile weights = tile_of(weight, top, left);
                for (int column = 0; column < block_lanes; ++column) {
                    // An entry below the diagonal also stands for its mirror image.
                    const Block products = add_matched(Block{}, weights[column], negated[column]);
                    trace -= 2 * total(products).real() - (top == left ? products.re[column] : 0);
                }
            }
        return trace;
    });
}

} // namespace gr::fddcsi::downlink
