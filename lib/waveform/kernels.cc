// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/kernels.h"

#include "model/simd.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::fddcsi::waveform
{
namespace
{

// Vectors hold samples as they lie in memory, with the real parts in the even lanes. A loop's last
// samples go through the same code in a vector of one.
using OneSample = float __attribute__((vector_size(sizeof(Sample))));

// Another core wrote the stream, so it is far away. The second-level cache can wait for more lines
// at once than the first, which makes the loop a third faster.
constexpr int second_level_cache = 2;

template <typename V>
constexpr int width = simd::lanes<V> / 2;

template <typename V>
V load(const Sample* samples)
{
    return simd::load<V>(reinterpret_cast<const float*>(samples));
}

/// The vector whose lane i is value(i). The compiler turns these into shuffles and constants.
template <typename V, typename Value>
V from_lanes(Value value)
{
    if constexpr (simd::lanes<V> == 8)
        return V{value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)};
    else if constexpr (simd::lanes<V> == 4)
        return V{value(0), value(1), value(2), value(3)};
    else
        return V{value(0), value(1)};
}

/// `sample` throughout a vector like the second argument.
template <typename V>
V repeat(Sample sample, const V&)
{
    // As arithmetic on constants, which GCC moves out of a loop; it would not move inserted lanes.
    const V odd = from_lanes<V>([](int lane) { return static_cast<float>(lane % 2); });
    return (1 - odd) * sample.real() + odd * sample.imag();
}

template <typename V>
V swap_parts(const V& v)
{
    return from_lanes<V>([&](int lane) { return v[lane ^ 1]; });
}

/// a · b, or a · conj(b) for a `sign` of -1.
template <int sign = 1, typename V>
V product(const V& a, const V& b)
{
    const V real = from_lanes<V>([&](int lane) { return b[lane & ~1]; });
    const V imag = from_lanes<V>([&](int lane) { return b[lane | 1]; });
    return a * real + swap_parts(a) * imag * repeat({-sign, sign}, a);
}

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

/// Σ a · conj(b), two vectors at a time so that the additions keep up with the products.
template <typename V>
struct ConjugateSum {
    V straight{}, crossed{};

    void add(const V& a0, const V& a1, const V& b0, const V& b1)
    {
        straight += a0 * b0 + a1 * b1;
        crossed += a0 * swap_parts(b0) + a1 * swap_parts(b1);
    }
    Sample result() const
    {
        const auto cross = total(crossed);
        return {total_of_lanes(straight), cross.imag() - cross.real()};
    }
};

LagSums single_precision_lag_sums(const Sample* x, const Sample* y, Sample* copy, int count,
                                  int ahead)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        V x_sum{}, y_sum{}, xx{}, yy{}, peak{};
        ConjugateSum<V> xy;
        for (int i = 0; i < count; i += 2 * width<V>) {
            const auto x0 = load<V>(x + i), x1 = load<V>(x + i + width<V>);
            const auto y0 = load<V>(y + i), y1 = load<V>(y + i + width<V>);
            simd::store(reinterpret_cast<float*>(copy + i), x0);
            simd::store(reinterpret_cast<float*>(copy + i + width<V>), x1);
            __builtin_prefetch(x + ahead + i, 0, second_level_cache);
            x_sum += x0 + x1;
            y_sum += y0 + y1;
            const V square0 = x0 * x0, square1 = x1 * x1;
            xx += square0 + square1;
            peak = simd::max(peak, simd::max(square0, square1));
            yy += y0 * y0 + y1 * y1;
            xy.add(x0, x1, y0, y1);
        }
        return LagSums{total(x_sum),       total(y_sum),       xy.result(),
                       total_of_lanes(xx), total_of_lanes(yy), std::sqrt(simd::largest(peak))};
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
    sums.peak = largest_part(now, count);
    return sums;
}

/// Whether single precision held the squares of a block, whose sum came out as `energy`.
bool squares_fit(const Sample* block, int count, double energy)
{
    if (energy > 1e-25)
        return energy < 1e35;
    return block[0] == Sample() && !std::memcmp(block, block + 1, (count - 1) * sizeof(Sample));
}

/// out = formula(inputs...), a vector at a time.
template <typename Formula, typename... Inputs>
void transform(Sample* out, int count, Formula formula, Inputs... inputs)
{
    simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        const auto run = [](Sample* to, int end, Formula apply, Inputs... from) {
            int i = 0;
            for (; i + width<V> <= end; i += width<V>)
                simd::store(reinterpret_cast<float*>(to + i), apply(load<V>(from + i)...));
            for (; i < end; ++i)
                simd::store(reinterpret_cast<float*>(to + i), apply(load<OneSample>(from + i)...));
        };
        run(out, count, formula, inputs...); // by value, or each store could change them
    });
}

/// Calls step(values, reals...) with a vector of each at a time. Zeros fill the last ones.
template <typename V, typename Step, typename... Reals>
void for_each_vector(int count, Step step, const Sample* values, Reals... reals)
{
    using Complex = simd::Complex<V>;
    const auto in_lane_order = [](const V& v) {
        return from_lanes<V>([&](int lane) { return v[Complex::lane_of(lane)]; });
    };
    int i = 0;
    for (; i + simd::lanes<V> <= count; i += simd::lanes<V>)
        step(Complex::load_interleaved(reinterpret_cast<const float*>(values + i)),
             in_lane_order(simd::load<V>(reals + i))...);
    const auto padded = [&](auto value) {
        return from_lanes<V>([&](int lane) { return i + lane < count ? value(i + lane) : 0; });
    };
    step(Complex{padded([&](int k) { return values[k].real(); }),
                 padded([&](int k) { return values[k].imag(); })},
         padded([&](int k) { return reals[k]; })...);
}

} // namespace

LagSums copy_and_sum(const Sample* now, const Sample* before, Sample* copy, int count, int ahead)
{
    const auto sums = single_precision_lag_sums(now, before, copy, count, ahead);
    if (squares_fit(now, count, sums.now_energy) && squares_fit(before, count, sums.before_energy))
        return sums;
    return double_precision_lag_sums(now, before, count);
}

void fill_ramp(Sample* out, int count, Ramp ramp, double magnitude)
{
    // Each run starts afresh from double precision, so that rounding does not add up.
    constexpr int run = 64;
    Sample within[run];
    const auto turn = std::polar(1.0, ramp.step);
    std::complex<double> leap = 1;
    for (auto& value : within) {
        value = Sample(leap);
        leap *= turn;
    }
    auto anchor = std::polar(magnitude, ramp.phase);
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        int first = 0;
        for (; first + run <= count; first += run, anchor *= leap) {
            const V factor = repeat(Sample(anchor), V{});
            for (int i = 0; i < run; i += width<V>)
                simd::store(reinterpret_cast<float*>(out + first + i),
                            product(load<V>(within + i), factor));
        }
        for (int i = 0; first + i < count; ++i)
            out[first + i] = within[i] * Sample(anchor);
    });
}

// VOLK's is as fast, but takes its factor in another way from release 3.1 on.
void scale(Sample* out, const Sample* in, Sample factor, int count)
{
    transform(out, count, [=](const auto& v) { return product(v, repeat(factor, v)); }, in);
}

void subtract_multiply(Sample* out, const Sample* in, Sample offset, const Sample* factor,
                       int count)
{
    const auto formula = [=](const auto& v, const auto& by) {
        return product(v - repeat(offset, v), by);
    };
    transform(out, count, formula, in, factor);
}

// VOLK's versions for unaligned data, so that no result depends on where a buffer happens to lie.
void multiply(Sample* out, const Sample* a, const Sample* b, int count)
{
    volk_32fc_x2_multiply_32fc_u(out, a, b, count);
}

void multiply(Sample* out, const Sample* a, const float* b, int count)
{
    volk_32fc_32f_multiply_32fc_u(out, a, b, count);
}

void multiply_conjugate(Sample* out, const Sample* a, const Sample* b, int count)
{
    volk_32fc_x2_multiply_conjugate_32fc_u(out, a, b, count);
}

Sample conjugate_dot(const Sample* a, const Sample* b, int count)
{
    Sample sum;
    volk_32fc_x2_conjugate_dot_prod_32fc_u(&sum, a, b, count);
    return sum;
}

float energy(const Sample* values, int count)
{
    const auto* parts = reinterpret_cast<const float*>(values);
    float sum = 0;
    volk_32f_x2_dot_prod_32f_u(&sum, parts, parts, 2 * count);
    return sum;
}

void add_conjugate_product(Sample* sum, const Sample* a, const Sample* b, int count)
{
    transform(
        sum, count,
        [](const auto& s, const auto& x, const auto& y) { return s + product<-1>(x, y); }, sum, a,
        b);
}

void add_power(float* sum, const Sample* values, int count)
{
    simd::dispatch([=](auto) {
        for (int i = 0, end = count; i < end; ++i)
            sum[i] += std::norm(values[i]);
    });
}

float largest_part(const Sample* values, int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        const float* parts = reinterpret_cast<const float*>(values);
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

float difference_energy(const Sample* values, int gap, const Sample* weights, int count)
{
    const auto squares = [=](auto tag, int i) {
        using V = simd::VectorOf<decltype(tag)>;
        const auto at = [=](int tap) { return load<V>(values + i + tap * gap); };
        const V difference = load<V>(weights + i) * (at(0) + at(6) - 6 * (at(1) + at(5)) +
                                                     15 * (at(2) + at(4)) - 20 * at(3));
        return difference * difference;
    };
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        V sum{};
        OneSample rest{};
        int i = 0;
        for (; i + width<V> <= count; i += width<V>)
            sum += squares(tag, i);
        for (; i < count; ++i)
            rest += squares(&rest, i);
        return total_of_lanes(sum) + rest[0] + rest[1];
    });
}

Moments moments(const Sample* values, const float* places, float centre, float unit, int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        simd::Complex<V> sums[std::tuple_size_v<Moments>] = {};
        const auto add = [&](const simd::Complex<V>& value, const V& place) {
            auto term = value;
            const V x = (place - centre) * unit;
            for (auto& sum : sums) {
                sum = sum + term;
                term = term * x;
            }
        };
        for_each_vector<V>(count, add, values, places);
        Moments totals;
        for (std::size_t n = 0; n < totals.size(); ++n)
            totals[n] = sums[n].total();
        return totals;
    });
}

WeightedSums weighted_sums(const Sample* values, const float* weights, const float* places,
                           int count)
{
    return simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        V used{}, total{}, first{}, second{}, energy{};
        const auto add = [&](const simd::Complex<V>& value, const V& weight, const V& place) {
            used += weight > 0 ? V{} + 1 : V{};
            energy += weight > 0 ? value.norm() / weight : V{};
            total += weight;
            first += weight * place;
            second += weight * place * place;
        };
        for_each_vector<V>(count, add, values, weights, places);
        return WeightedSums{simd::sum(used), simd::sum(total), simd::sum(first), simd::sum(second),
                            simd::sum(energy)};
    });
}

void limit_weights(float* weights, const float* used, const float* power, float limit, int count)
{
    simd::dispatch([=](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        int i = 0;
        for (; i + simd::lanes<V> <= count; i += simd::lanes<V>)
            simd::store(weights + i, simd::load<V>(used + i) * limit /
                                         simd::max(simd::load<V>(power + i), V{} + limit));
        for (; i < count; ++i)
            weights[i] = used[i] * limit / std::max(power[i], limit);
    });
}

} // namespace gr::fddcsi::waveform
