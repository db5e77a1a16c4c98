// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/common_shift.h"

#include "model/simd.h"

namespace gr::fddcsi
{
namespace
{

constexpr int most_rounds = 4;
/// Radians. After a shorter step, what Newton's method leaves is below the noise.
constexpr double settled_step = 0.1;
/// Radians. A smaller common delay is left to the refinement of each path.
constexpr double still_delay = 0.05;

/// `count` is a multiple of eight.
int strongest_index(const std::complex<float>* values, int count)
{
    const auto [block, length] = simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        constexpr int lanes = simd::lanes<V>;
        int best = 0;
        float highest = 0;
        for (int start = 0; start < count; start += lanes) {
            const auto* floats = reinterpret_cast<const float*>(values + start);
            const float power = simd::largest(simd::Complex<V>::load_interleaved(floats).norm());
            if (__builtin_expect(power > highest, 0))
                highest = power, best = start;
        }
        return std::pair(best, lanes);
    });
    const auto weaker = [](auto a, auto b) { return std::norm(a) < std::norm(b); };
    return static_cast<int>(std::max_element(values + block, values + block + length, weaker) -
                            values);
}

/// The top of a parabola through the highest magnitude and its neighbours, on a circle.
double peak_position(const std::complex<float>* values, int count)
{
    const int top = strongest_index(values, count);
    const auto magnitude = [&](int step) {
        return std::sqrt(std::norm(std::complex<double>(values[(top + step + count) % count])));
    };
    const double before = magnitude(-1), after = magnitude(1),
                 bend = 2 * magnitude(0) - before - after;
    return top + (bend > 0 ? std::clamp((after - before) / (2 * bend), -0.5, 0.5) : 0);
}

} // namespace

CommonShift::CommonShift(const Aperture& aperture)
    : d_aperture(aperture),
      d_fft(Fft::fast_size(std::max(3 * aperture.tones() / 2, 2 * TiledChannel::tile_tones)),
            Fft::Direction::inverse),
      d_projection(aperture.usable, 1)
{
}

CommonShift::Shift CommonShift::find(const TiledChannel& model, const TiledChannel& sounding,
                                     double enough)
{
    if (was_still)
        if (const auto gain = model.inner(sounding); std::norm(gain) > enough)
            return {0, gain};
    model.project(sounding, d_fft.input());
    d_projection.read(d_fft.input(), 1, 1);
    d_fft.execute();
    Shift shift{wrapped(peak_position(d_fft.output(), d_fft.size()) / d_fft.size()), {}};
    // Newton's method on the logarithm of the peak, which is concave throughout the main lobe.
    for (int round = 0; round < most_rounds; ++round) {
        const auto sums = d_projection.correlate<2>(d_aperture.common_factor(shift.delay, 1));
        shift.product = sums[0][0];
        if (std::norm(shift.product) == 0)
            break;
        const auto slope = sums[1][0] / sums[0][0], bend = sums[2][0] / sums[0][0];
        const double curvature = (bend - slope * slope).real();
        const double step = -slope.imag() / curvature, radians = step * d_aperture.tone_spread;
        if (!(curvature > 0 && std::abs(radians) < 1))
            break;
        shift.delay += step / two_pi;
        shift.product *= 1.0 + std::complex<double>(0, step) * slope - step * step / 2 * bend;
        if (std::abs(radians) < settled_step)
            break;
    }
    was_still = std::abs(shift.delay) * two_pi * d_aperture.tone_spread < still_delay;
    return shift;
}

} // namespace gr::fddcsi
