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
    /// The beam that `transform` leaves at `index`.
    int beam(int index) const { return d_beams[index]; }

    /// In place. Each value is a vector of real parts and then one of imaginary parts.
    template <typename V>
    void transform(float* values) const
    {
        using Value = simd::Complex<V>;
        constexpr int floats = 2 * simd::lanes<V>;
        int span = d_size;
        for (; span >= 4; span /= 4) {
            const int quarter = span / 4, apart = quarter * floats, turn = d_size / span;
            for (int offset = 0; offset < quarter; ++offset) {
                const auto once = d_twiddles[offset * turn], twice = d_twiddles[2 * offset * turn],
                           thrice = d_twiddles[3 * offset * turn];
                for (int start = offset; start < d_size; start += span) {
                    float* at = values + start * floats;
                    const auto a = Value::load(at), b = Value::load(at + apart),
                               c = Value::load(at + 2 * apart), d = Value::load(at + 3 * apart);
                    const Value even = a + c, odd = b + d, left = a - c;
                    const Value right{d.im - b.im, b.re - d.re};
                    (even + odd).store(at);
                    const auto put = [&](int place, const Value& value, std::complex<float> by) {
                        (offset ? value * by : value).store(at + place * apart);
                    };
                    put(1, even - odd, twice);
                    put(2, left + right, once);
                    put(3, left - right, thrice);
                }
            }
        }
        for (float* at = values; span == 2 && at < values + d_size * floats; at += 2 * floats) {
            const auto a = Value::load(at), b = Value::load(at + floats);
            (a + b).store(at);
            (a - b).store(at + floats);
        }
    }

private:
    int d_size;
    std::vector<std::complex<float>> d_twiddles;
    std::vector<int> d_beams;
};

} // namespace gr::fddcsi
