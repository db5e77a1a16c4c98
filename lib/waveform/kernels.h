// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <complex>
#include <vector>

/// The loops that run for every sample or tone. They are VOLK's, unless it lacks them or
/// benchmarks/kernels.cc shows them to be faster here.
namespace gr::fddcsi::waveform
{

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;

inline constexpr double two_pi = 6.283185307179586;

constexpr double square(double value)
{
    return value * value;
}

/// Sums over a block `now` and the block `before` that lies one preamble period earlier.
struct LagSums {
    std::complex<double> now, before;
    std::complex<double> product; ///< Of now · conj(before).
    double now_energy = 0, before_energy = 0;
    float peak = 0; ///< The largest magnitude among the real and imaginary parts of `now`.
};

inline constexpr int lag_sums_multiple = 8;

/// Also writes `now` to `copy`, which may be `now`: memory is what limits this loop.
/// `count` is a multiple of `lag_sums_multiple`. The samples `ahead` of `now` are fetched
/// meanwhile.
LagSums copy_and_sum(const Sample* now, const Sample* before, Sample* copy, int count,
                     int ahead = 1024);

/// The angles phase + i · step.
struct Ramp {
    double phase = 0, step = 0;

    Ramp operator-(const Ramp& other) const { return {phase - other.phase, step - other.step}; }
};

/// out[i] = magnitude · exp(j ramp(i))
void fill_ramp(Sample* out, int count, Ramp ramp, double magnitude = 1);

/// out = in · factor
void scale(Sample* out, const Sample* in, Sample factor, int count);

/// out = (in - offset) · factor
void subtract_multiply(Sample* out, const Sample* in, Sample offset, const Sample* factor,
                       int count);

/// out = a · b; `out` may be `a`.
void multiply(Sample* out, const Sample* a, const Sample* b, int count);
void multiply(Sample* out, const Sample* a, const float* b, int count);

/// out = a · conj(b); `out` may be `a`.
void multiply_conjugate(Sample* out, const Sample* a, const Sample* b, int count);

/// sum += a · conj(b)
void add_conjugate_product(Sample* sum, const Sample* a, const Sample* b, int count);

/// sum += |values|²
void add_power(float* sum, const Sample* values, int count);

/// The largest magnitude among the real and imaginary parts.
float largest_part(const Sample* values, int count);

/// Σ |values|²
float energy(const Sample* values, int count);

inline constexpr int difference_order = 6;
/// The sum of the squares of its taps, by which it raises white noise.
inline constexpr double difference_gain = 924;

/// Σ |weights · d|², where d[i] is the sixth difference of values[i], values[i + gap] and so on.
/// Each weight is given in both its parts.
float difference_energy(const Sample* values, int gap, const Sample* weights, int count);

/// Σ values[i] · x[i]^n for each n, where x[i] = (places[i] - centre) · unit.
using Moments = std::array<std::complex<double>, 7>;
Moments moments(const Sample* values, const float* places, float centre, float unit, int count);

/// Over the values of positive weight.
struct WeightedSums {
    double count = 0, weight = 0;
    double first = 0, second = 0; ///< Of weight · place, and of weight · place².
    double energy = 0;            ///< Of |value|² / weight.
};
WeightedSums weighted_sums(const Sample* values, const float* weights, const float* places,
                           int count);

/// weights = used · min(1, limit / power)
void limit_weights(float* weights, const float* used, const float* power, float limit, int count);

/// Σ a · conj(b)
Sample conjugate_dot(const Sample* a, const Sample* b, int count);

} // namespace gr::fddcsi::waveform
