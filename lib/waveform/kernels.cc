// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/kernels.h"

#include "model/simd.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::fddcsi::waveform
{
namespace
{

const float* floats(const Sample* samples)
{
    return reinterpret_cast<const float*>(samples);
}

/// The sum of a vector of samples, whose real parts are in the even lanes.
template <typename V>
Sample total(const V& v)
{
    if constexpr (simd::lanes<V> == 8)
        return total(simd::Float4{v[0], v[1], v[2], v[3]} + simd::Float4{v[4], v[5], v[6], v[7]});
    else
        return {v[0] + v[2], v[1] + v[3]};
}

template <typename V>
float total_of_lanes(const V& v)
{
    const auto sum = total(v);
    return sum.real() + sum.imag();
}

/// Σ x · conj(y). A load one float further on has the imaginary parts in the even lanes.
template <typename V>
struct ConjugateSum {
    V same{}, imag_real{}, real_imag{};

    void add(const float* x, const float* y)
    {
        const auto a = simd::load<V>(x), b = simd::load<V>(y);
        same += a * b;
        imag_real += simd::load<V>(x + 1) * b;
        real_imag += a * simd::load<V>(y + 1);
    }
    Sample result() const { return {total_of_lanes(same), total(imag_real - real_imag).real()}; }
};

LagSums single_precision_lag_sums(const float* x, const float* y, int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        V x_sum{}, y_sum{}, xx{}, yy{};
        ConjugateSum<V> product;
        for (int i = 0; i < 2 * count; i += simd::lanes<V>) {
            const auto a = simd::load<V>(x + i), b = simd::load<V>(y + i);
            x_sum += a;
            y_sum += b;
            xx += a * a;
            yy += b * b;
            product.add(x + i, y + i);
        }
        return LagSums{total(x_sum), total(y_sum), product.result(), total_of_lanes(xx),
                       total_of_lanes(yy)};
    });
}

LagSums double_precision_lag_sums(const Sample* now, const Sample* before, int count)
{
    LagSums sums;
    for (int i = 0; i < count; ++i) {
        const std::complex<double> x = now[i], y = before[i];
        sums.now += x;
        sums.before += y;
        sums.product += x * std::conj(y);
        sums.now_energy += std::norm(x);
        sums.before_energy += std::norm(y);
    }
    return sums;
}

/// Whether single precision held the squares of a block, whose sum came out as `energy`.
bool squares_fit(const Sample* block, int count, double energy)
{
    if (energy > 1e-25)
        return energy < 1e35;
    return block[0] == Sample() && !std::memcmp(block, block + 1, (count - 1) * sizeof(Sample));
}

/// Runs step(i) for each i below `count`, vectorised by the compiler.
template <typename Step>
void for_each_index(int count, Step step)
{
    simd::dispatch([=](auto) {
        const Step local = step; // the stores cannot alias a local's pointers
        for (int i = 0, end = count; i < end; ++i)
            local(i);
    });
}

} // namespace

LagSums lag_sums(const Sample* now, const Sample* before, int count)
{
    const auto sums = single_precision_lag_sums(floats(now), floats(before), count);
    if (squares_fit(now, count, sums.now_energy) && squares_fit(before, count, sums.before_energy))
        return sums;
    return double_precision_lag_sums(now, before, count);
}

void fill_ramp(Sample* out, int count, Ramp ramp, double magnitude)
{
    constexpr int run = 64;
    Sample within[run];
    const auto turn = std::polar(1.0, ramp.step);
    std::complex<double> leap = 1;
    for (auto& value : within) {
        value = Sample(leap);
        leap *= turn;
    }
    auto anchor = std::polar(magnitude, ramp.phase);
    for (int first = 0; first < count; first += run, anchor *= leap)
        scale(out + first, within, Sample(anchor), std::min(run, count - first));
}

void scale(Sample* out, const Sample* in, Sample factor, int count)
{
    for_each_index(count, [=](int i) { out[i] = in[i] * factor; });
}

void subtract_multiply(Sample* out, const Sample* in, Sample offset, const Sample* factor,
                       int count)
{
    for_each_index(count, [=](int i) { out[i] = (in[i] - offset) * factor[i]; });
}

void multiply(Sample* out, const Sample* a, const Sample* b, int count)
{
    for_each_index(count, [=](int i) { out[i] = a[i] * b[i]; });
}

void multiply(Sample* out, const Sample* a, const float* b, int count)
{
    for_each_index(count, [=](int i) { out[i] = a[i] * b[i]; });
}

void multiply_conjugate(Sample* out, const Sample* a, const Sample* b, int count)
{
    for_each_index(count, [=](int i) { out[i] = a[i] * std::conj(b[i]); });
}

void add_conjugate_product(Sample* sum, const Sample* a, const Sample* b, int count)
{
    for_each_index(count, [=](int i) { sum[i] += a[i] * std::conj(b[i]); });
}

void add_power(float* sum, const Sample* values, int count)
{
    for_each_index(count, [=](int i) { sum[i] += std::norm(values[i]); });
}

float largest_part(const Sample* values, int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        const float* parts = floats(values);
        V largest{};
        int done = 0;
        for (; done + simd::lanes<V> <= 2 * count; done += simd::lanes<V>) {
            const auto part = simd::load<V>(parts + done);
            const auto size = part > -part ? part : -part;
            largest = size > largest ? size : largest;
        }
        float result = 0;
        for (int lane = 0; lane < simd::lanes<V>; ++lane)
            result = std::max(result, largest[lane]);
        for (; done < 2 * count; ++done)
            result = std::max(result, std::abs(parts[done]));
        return result;
    });
}

Sample conjugate_dot(const Sample* a, const Sample* b, int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        constexpr int width = simd::lanes<V> / 2;
        ConjugateSum<V> product;
        int done = 0;
        for (; done + width < count; done += width)
            product.add(floats(a + done), floats(b + done));
        auto sum = product.result();
        for (; done < count; ++done)
            sum += a[done] * std::conj(b[done]);
        return sum;
    });
}

} // namespace gr::fddcsi::waveform
