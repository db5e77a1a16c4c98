// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/simd.h"
#include "model/tiled_channel.h"

#include <vector>

namespace gr::fddcsi
{

/// An inverse FFT across antennas with another delay in each SIMD lane.
///
/// FFTW would need a call for each delay, or strided plans that are several times slower.
class BeamFormer
{
public:
    /// `size` is a power of two.
    explicit BeamFormer(int size) : d_size(size), d_twiddles(size), d_beams(size)
    {
        for (int index = 0; index < size; ++index) {
            d_twiddles[index] = phasor(static_cast<double>(index) / size);
            for (int bit = 1; bit < size; bit *= 2)
                d_beams[index] = 2 * d_beams[index] + ((index & bit) != 0);
        }
    }

    int size() const { return d_size; }

    /// Reads `input(antenna)` and calls `output(beam, value)`, in no particular order. `scratch`
    /// has room for `size()` values.
    template <typename V, typename Input, typename Output>
    void transform(const Input& input, const Output& output, float* scratch) const
    {
        using Value = simd::Complex<V>;
        const auto load = [=](int index) {
            return Value::load(scratch + 2 * simd::lanes<V> * index);
        };
        const auto store = [=](int index, const Value& value) {
            value.store(scratch + 2 * simd::lanes<V> * index);
        };
        const auto finish = [&, beams = d_beams.data()](int index, const Value& value) {
            output(beams[index], value);
        };
        if (d_size <= 4)
            return last_stage(d_size, input, finish);
        stage(d_size, input, store);
        int span = d_size / 4;
        for (; span > 4; span /= 4)
            stage(span, load, store);
        last_stage(span, load, finish);
    }

private:
    /// A 4-point inverse transform, in bit-reversed order.
    template <typename Value>
    static std::array<Value, 4> butterfly(const Value& a, const Value& b, const Value& c,
                                          const Value& d)
    {
        const Value even = a + c, odd = b + d, left = a - c, right{d.im - b.im, b.re - d.re};
        return {even + odd, even - odd, left + right, left - right};
    }

    template <typename Load, typename Store>
    void stage(int span, const Load& load, const Store& store) const
    {
        const int size = d_size, quarter = span / 4, turn = size / span;
        const auto* twiddles = d_twiddles.data();
        for (int start = 0; start < size; start += span) {
            for (int at = start, twiddle = 0; at < start + quarter; ++at, twiddle += turn) {
                const auto values = butterfly(load(at), load(at + quarter), load(at + 2 * quarter),
                                              load(at + 3 * quarter));
                store(at, values[0]);
                store(at + quarter, values[1] * twiddles[2 * twiddle]);
                store(at + 2 * quarter, values[2] * twiddles[twiddle]);
                store(at + 3 * quarter, values[3] * twiddles[3 * twiddle]);
            }
        }
    }

    template <typename Load, typename Store>
    void last_stage(int span, const Load& load, const Store& store) const
    {
        const int size = d_size;
        if (span == 1)
            store(0, load(0));
        for (int at = 0; span == 2 && at < size; at += 2) {
            const auto a = load(at), b = load(at + 1);
            store(at, a + b);
            store(at + 1, a - b);
        }
        for (int at = 0; span == 4 && at < size; at += 4) {
            const auto values = butterfly(load(at), load(at + 1), load(at + 2), load(at + 3));
            for (int index = 0; index < 4; ++index)
                store(at + index, values[index]);
        }
    }

    int d_size;
    std::vector<std::complex<float>> d_twiddles;
    std::vector<int> d_beams; ///< The beam that the stages leave at each index.
};

} // namespace gr::fddcsi
