// SPDX-License-Identifier: GPL-3.0-or-later
// A kernel is written once, on compiler vectors, and built for each instruction set.
#pragma once

#include <algorithm>
#include <complex>
#include <cstring>
#include <type_traits>

// Wide vectors never cross a call between code built for different instruction sets.
#pragma GCC diagnostic ignored "-Wpsabi"

namespace gr::fddcsi::simd
{

using Float4 = float __attribute__((vector_size(16)));
using Float8 = float __attribute__((vector_size(32)));

template <typename V>
inline constexpr int lanes = sizeof(V) / sizeof(float);

/// Whether kernels use AVX2: where the processor has it, unless FDDCSI_SIMD is "portable".
bool uses_avx2();

#ifdef __x86_64__
template <typename Kernel>
__attribute__((target("avx2,fma"), flatten)) auto run_avx2(const Kernel& kernel)
{
    return kernel(static_cast<Float8*>(nullptr));
}
#endif

template <typename Kernel>
__attribute__((flatten)) auto run_portable(const Kernel& kernel)
{
    return kernel(static_cast<Float4*>(nullptr));
}

/// Runs `[&](auto tag) {...}`, where `VectorOf<decltype(tag)>` is the widest vector on offer.
template <typename Kernel>
auto dispatch(const Kernel& kernel)
{
#ifdef __x86_64__
    if (uses_avx2())
        return run_avx2(kernel);
#endif
    return run_portable(kernel);
}

/// The vector type of a kernel's argument.
template <typename Tag>
using VectorOf = std::remove_pointer_t<Tag>;

template <typename V>
V load(const float* source)
{
    V value;
    std::memcpy(&value, source, sizeof value);
    return value;
}

template <typename V>
void store(float* target, const V& value)
{
    std::memcpy(target, &value, sizeof value);
}

template <typename V>
float sum(const V& value)
{
    float total = 0;
    for (int lane = 0; lane < lanes<V>; ++lane)
        total += value[lane];
    return total;
}

/// Picks lanes of `a` and `b`, which are numbered as one.
template <int... Lanes, typename V>
V shuffle(const V& a, const V& b)
{
#ifdef __clang__
    return __builtin_shufflevector(a, b, Lanes...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){Lanes...});
#endif
}

template <typename V>
V max(const V& a, const V& b)
{
    return a > b ? a : b;
}

template <typename V>
float largest(const V& value)
{
    const Float4 low{value[0], value[1], value[2], value[3]};
    constexpr int last = lanes<V> - 1;
    const Float4 high{value[last - 3], value[last - 2], value[last - 1], value[last]};
    const Float4 four = max(low, high);
    return std::max(std::max(four[0], four[2]), std::max(four[1], four[3]));
}

/// A complex number in each lane.
template <typename V>
struct Complex {
    V re, im;

    /// From real parts at `source`, and imaginary parts `apart` floats further on.
    static Complex load(const float* source, int apart = lanes<V>)
    {
        return {simd::load<V>(source), simd::load<V>(source + apart)};
    }
    /// From complex values in memory. Value i goes to lane `lane_of(i)`.
    static Complex load_interleaved(const float* source)
    {
        return deinterleave(simd::load<V>(source), simd::load<V>(source + lanes<V>));
    }
    /// The order that spares AVX2 its slow shuffles between the halves of a vector.
    static constexpr int lane_of(int index)
    {
        return lanes<V> == 4 ? index : (index & 1) | (index & 2) << 1 | (index & 4) >> 1;
    }
    static Complex deinterleave(const V& low, const V& high)
    {
        if constexpr (lanes<V> == 4)
            return {shuffle<0, 2, 4, 6>(low, high), shuffle<1, 3, 5, 7>(low, high)};
        else
            return {shuffle<0, 2, 8, 10, 4, 6, 12, 14>(low, high),
                    shuffle<1, 3, 9, 11, 5, 7, 13, 15>(low, high)};
    }
    void store(float* target, int apart = lanes<V>) const
    {
        simd::store(target, re);
        simd::store(target + apart, im);
    }

    Complex operator+(const Complex& other) const { return {re + other.re, im + other.im}; }
    Complex operator-(const Complex& other) const { return {re - other.re, im - other.im}; }
    Complex operator*(const V& scale) const { return {re * scale, im * scale}; }
    Complex operator*(const Complex& other) const
    {
        return {re * other.re - im * other.im, re * other.im + im * other.re};
    }
    Complex operator*(std::complex<float> other) const
    {
        return {re * other.real() - im * other.imag(), re * other.imag() + im * other.real()};
    }
    /// `*this * factor + term`, in four fused operations.
    Complex multiply_add(const Complex& factor, const Complex& term) const
    {
        return {term.re + re * factor.re - im * factor.im,
                term.im + re * factor.im + im * factor.re};
    }
    Complex conj() const { return {re, -im}; }
    V norm() const { return re * re + im * im; }
    std::complex<double> total() const { return {sum(re), sum(im)}; }
};

} // namespace gr::fddcsi::simd
