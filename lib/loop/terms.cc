// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/terms.h>

#include "loop/planes.h"
#include "loop/timing.h"
#include "model/simd.h"

#include <array>
#include <cmath>

namespace gr::fddcsi::loop
{
namespace
{

constexpr double turn = 6.283185307179586;
constexpr int orders = 4; // a sloped term's correlation and its two derivatives

Complex phasor(double turns)
{
    return std::polar(1.0, turn * (turns - std::rint(turns)));
}

template <typename V>
Sample lane_step(Complex per_tone)
{
    for (int lanes = simd::lanes<V>; lanes > 1; lanes /= 2)
        per_tone *= per_tone;
    return Sample(per_tone);
}

} // namespace

Terms::Terms(std::shared_ptr<const TermLayout> layout, int paths, const double* turns,
             const double* turns_per_tone)
    : d_layout(std::move(layout)), d_paths(paths),
      d_phasors(std::size_t(paths) * d_layout->antennas()), d_ramp(d_layout->tone_ramp)
{
    d_ramp.resize(padded(d_layout->tones()));
    for (std::size_t index = 0; index < d_phasors.size(); ++index) {
        Phasors& phasors = d_phasors[index];
        phasors.per_tone = phasor(-turns_per_tone[index]);
        Complex value = phasor(d_layout->tones() / 2 * turns_per_tone[index] - turns[index]);
        for (int lane = 0; lane < 8; ++lane, value *= phasors.per_tone) {
            phasors.re[lane] = static_cast<float>(value.real());
            phasors.im[lane] = static_cast<float>(value.imag());
        }
    }
}

void Terms::add_path(int path, const Complex* level, const Complex* slope, Planes& planes) const
{
    const float* ramp = d_ramp.data();
    const int stride = planes.stride(), antennas = d_layout->antennas();
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        for (int antenna = 0; antenna < antennas; ++antenna) {
            const Phasors& phasors = d_phasors[std::size_t(path) * antennas + antenna];
            const Sample step = lane_step<V>(phasors.per_tone), a(level[antenna]),
                         b(slope[antenna]);
            Lanes wave{simd::load<V>(phasors.re), simd::load<V>(phasors.im)};
            float* values = planes.antenna(antenna);
            for (int tone = 0; tone < stride; tone += simd::lanes<V>, wave = wave * step) {
                const V x = simd::load<V>(&ramp[tone]);
                const Lanes gain{a.real() + x * b.real(), a.imag() + x * b.imag()};
                wave.multiply_add(gain, Lanes::load(values + tone, stride))
                    .store(values + tone, stride);
            }
        }
    });
}

void Terms::synthesise(const Complex* gains, Sample* channel) const
{
    Planes planes(*d_layout);
    planes.clear();
    std::array<std::vector<Complex>, 2> factors;
    for (int path = 0; path < d_paths; ++path) {
        for (auto& factor : factors)
            factor.assign(d_layout->antennas(), 0);
        bool used = false;
        for (const TermKind& kind : d_layout->kinds) {
            const Complex gain = *gains++;
            used |= gain != 0.0;
            for (int antenna = 0; antenna < d_layout->antennas(); ++antenna)
                factors[kind.sloped][antenna] += gain * kind.across[antenna];
        }
        if (used)
            add_path(path, factors[0].data(), factors[1].data(), planes);
    }
    planes.write(channel);
}

/// [path, antenna, order]: Σ over tones of x^order · conj(plane wave) · exp(jθx) · channel.
std::vector<Complex> Terms::moments(const Planes& planes, double timing) const
{
    const float* ramp = d_ramp.data();
    const int stride = planes.stride(), antennas = d_layout->antennas();
    const double first = ramp[0], rise = d_layout->rise();
    const Complex delay_per_tone = std::polar(1.0, timing * rise);
    Phasors delay;
    for (int lane = 0; lane < 8; ++lane) {
        delay.re[lane] = static_cast<float>(std::cos(timing * (first + lane * rise)));
        delay.im[lane] = static_cast<float>(std::sin(timing * (first + lane * rise)));
    }
    std::vector<Complex> result(d_phasors.size() * orders);
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        for (int antenna = 0; antenna < antennas; ++antenna)
            for (int path = 0; path < d_paths; ++path) {
                const std::size_t index = std::size_t(path) * antennas + antenna;
                const Phasors& phasors = d_phasors[index];
                const Sample step = lane_step<V>(std::conj(phasors.per_tone) * delay_per_tone);
                Lanes wave = Lanes{simd::load<V>(phasors.re), -simd::load<V>(phasors.im)} *
                             Lanes{simd::load<V>(delay.re), simd::load<V>(delay.im)};
                const float* values = planes.antenna(antenna);
                std::array<Lanes, orders> sums{};
                for (int tone = 0; tone < stride; tone += simd::lanes<V>, wave = wave * step) {
                    const V x = simd::load<V>(&ramp[tone]), square = x * x;
                    const Lanes product = wave * Lanes::load(values + tone, stride);
                    sums[0] = sums[0] + product;
                    sums[1] = sums[1] + product * x;
                    sums[2] = sums[2] + product * square;
                    sums[3] = sums[3] + product * (square * x);
                }
                for (int order = 0; order < orders; ++order)
                    result[index * orders + order] = sums[order].total();
            }
    });
    return result;
}

/// Each term's correlation with x^order times the channel, and times `other` if given.
void Terms::correlate(const std::vector<Complex>& moments, int order, const TermKind* other,
                      Complex* result) const
{
    const int antennas = d_layout->antennas();
    order += other && other->sloped;
    for (int path = 0; path < d_paths; ++path)
        for (const TermKind& kind : d_layout->kinds) {
            const Complex* row = &moments[std::size_t(path) * antennas * orders];
            Complex sum = 0;
            for (int antenna = 0; antenna < antennas; ++antenna)
                sum += kind.across[antenna] * (other ? other->across[antenna] : 1) *
                       row[antenna * orders + order + kind.sloped];
            *result++ = sum;
        }
}

void Terms::overlaps(int path, Complex* plain, Complex* sloped) const
{
    Planes planes(*d_layout);
    planes.clear();
    const std::vector<Complex> ones(d_layout->antennas(), 1), zeros(d_layout->antennas());
    add_path(path, ones.data(), zeros.data(), planes);
    planes.clear_masked_tones();
    const std::vector<Complex> sums = moments(planes, 0);
    for (const TermKind& kind : d_layout->kinds) {
        correlate(sums, 0, &kind, plain);
        correlate(sums, 1, &kind, sloped);
        plain += size();
        sloped += size();
    }
}

class Terms::HeardChannel : public Burst
{
public:
    HeardChannel(const Terms& terms, const Planes& planes) : d_terms(terms), d_planes(planes) {}

    void match(int path, int kind, float* tones) const override
    {
        const int antennas = d_terms.layout().antennas(), stride = d_planes.stride();
        const std::vector<double>& across = d_terms.layout().kinds[kind].across;
        simd::dispatch([&](auto tag) {
            using V = simd::VectorOf<decltype(tag)>;
            using Lanes = simd::Complex<V>;
            for (int antenna = 0; antenna < antennas; ++antenna) {
                if (across[antenna] == 0)
                    continue;
                const Phasors& phasors = d_terms.d_phasors[std::size_t(path) * antennas + antenna];
                const Sample step = lane_step<V>(std::conj(phasors.per_tone));
                Lanes wave{simd::load<V>(phasors.re), -simd::load<V>(phasors.im)};
                const float* values = d_planes.antenna(antenna);
                for (int tone = 0; tone < stride; tone += simd::lanes<V>, wave = wave * step)
                    wave.multiply_add(Lanes::load(values + tone, stride),
                                      Lanes::load(tones + tone, stride))
                        .store(tones + tone, stride);
            }
        });
    }

    void correlate(double timing, Derivatives& result) const override
    {
        const std::vector<Complex> sums = d_terms.moments(d_planes, timing);
        for (int order = 0; order < 3; ++order)
            d_terms.correlate(sums, order, nullptr, result[order].data());
    }

private:
    const Terms& d_terms;
    const Planes& d_planes;
};

Alignment Terms::align(const Sample* channel, const TimingHints& hints, Complex* coordinates) const
{
    Planes planes(*d_layout);
    const double energy = planes.energy_of(channel);
    std::fill_n(coordinates, size(), 0);
    if (!std::isnormal(energy))
        return {0, energy, 0};
    const float scale = static_cast<float>(std::min(1 / std::sqrt(energy), 1e37));
    planes.read(channel, scale);
    Alignment found =
        find_timing(*d_layout, d_paths, HeardChannel(*this, planes), hints, coordinates);
    for (int term = 0; term < size(); ++term)
        coordinates[term] /= scale;
    return {found.timing, energy, found.explained / scale / scale};
}

} // namespace gr::fddcsi::loop
