// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/terms.h>

#include "model/fft.h"
#include "model/simd.h"

#include <array>
#include <cmath>
#include <numeric>
#include <optional>

namespace gr::fddcsi::loop
{
namespace
{

constexpr double turn = 6.283185307179586;
constexpr int orders = 4;             // a sloped term's correlation and its two derivatives
constexpr int most_passes = 6;        // of Newton's method on the timing
constexpr double longest_step = 0.5;  // in θ, where one resolution cell is 1.8
constexpr double taylor_reach = 0.12; // a step this short leaves an error under -65 dB

constexpr double unmodelled = 1e-3; // share of the channel: any less is as likely a missing path
constexpr double mean_weight = 3;   // lets a still channel's mean outweigh the powers
constexpr int quick_guides = 3, thorough_guides = 12;
constexpr int quick_run = 4; // tones that a quick search adds up, which narrows its reach

Complex phasor(double turns)
{
    return std::polar(1.0, turn * (turns - std::rint(turns)));
}

int padded(int tones)
{
    return (tones + 7) / 8 * 8;
}

template <typename V>
Sample lane_step(Complex per_tone)
{
    for (int lanes = simd::lanes<V>; lanes > 1; lanes /= 2)
        per_tone *= per_tone;
    return Sample(per_tone);
}

double sum_of_squares(const float* values, std::size_t count)
{
    return simd::dispatch([&](auto) {
        std::array<double, 16> sums{};
        std::size_t index = 0;
        for (; index + sums.size() <= count; index += sums.size())
            for (std::size_t lane = 0; lane < sums.size(); ++lane)
                sums[lane] += double(values[index + lane]) * values[index + lane];
        for (; index < count; ++index)
            sums[0] += double(values[index]) * values[index];
        return std::accumulate(sums.begin(), sums.end(), 0.0);
    });
}

void whiten(const Complex* lower, int size, std::array<std::vector<Complex>, 3>& vectors)
{
    simd::dispatch([&](auto) {
        for (int row = size - 1; row >= 0; --row) {
            std::array<Complex, 3> sums{};
            for (int column = 0; column <= row; ++column)
                for (int index = 0; index < 3; ++index)
                    sums[index] += lower[row * size + column] * vectors[index][column];
            for (int index = 0; index < 3; ++index)
                vectors[index][row] = sums[index];
        }
    });
}

/// θ maximises Σ weight·|c|² + |referenceᴴc|².
struct TimingGoal {
    std::vector<double> weight;
    std::vector<Complex> reference; ///< Empty unless the channel holds still.
};

TimingGoal timing_goal(const TermLayout& layout, const CoordinateMemory* memory, int size,
                       double noise)
{
    double total = 0, steady = 0;
    for (int term = 0; term < size; ++term) {
        total += memory[term].power;
        steady += memory[term].count > 1 ? std::norm(memory[term].mean) : 0;
    }
    const double floor = std::max({noise, unmodelled * total, 1e-300});
    TimingGoal goal;
    for (int term = 0; term < size; ++term) {
        const CoordinateMemory& past = memory[term];
        const double guess = layout.kinds[term % layout.kinds.size()].plane ? 1 : 0.5;
        goal.weight.push_back(past.count ? past.power / (past.power + floor) : guess);
        if (steady > 0)
            goal.reference.push_back(past.mean * (mean_weight / std::sqrt(steady)));
    }
    return goal;
}

/// The strongest paths, and how much each counts. That keeps two paths from one direction from
/// changing places. Paths that are new come in their order, which is that of their strength.
std::vector<std::pair<int, float>> guides(const CoordinateMemory* memory, int paths, int kinds,
                                          Search search)
{
    std::vector<std::pair<int, double>> powers;
    for (int path = 0; path < paths; ++path) {
        powers.emplace_back(path, 0);
        for (int kind = 0; kind < kinds; ++kind)
            powers.back().second += memory[path * kinds + kind].power;
    }
    std::stable_sort(powers.begin(), powers.end(),
                     [](const auto& a, const auto& b) { return a.second > b.second; });
    const bool quick = search == Search::quick;
    std::vector<std::pair<int, float>> chosen;
    for (int rank = 0; rank < std::min(paths, quick ? quick_guides : thorough_guides); ++rank) {
        const double share =
            powers[0].second ? powers[rank].second / powers[0].second + 1e-4 : std::ldexp(1, -rank);
        chosen.emplace_back(powers[rank].first, std::pow(share, quick ? 0.35 : 0.1));
    }
    return chosen;
}

/// Where a parabola through three amplitudes is highest, in bins. The ends are neighbours.
double highest_peak(const std::vector<float>& power)
{
    const int size = static_cast<int>(power.size());
    const float least = *std::max_element(power.begin(), power.end()) / 2;
    double place = 0, highest = 0;
    for (int bin = 0; bin < size; ++bin) {
        if (power[bin] < least)
            continue;
        const double before = std::sqrt(power[(bin + size - 1) % size]),
                     own = std::sqrt(power[bin]), after = std::sqrt(power[(bin + 1) % size]),
                     bend = 2 * own - before - after;
        if (own < before || own < after)
            continue;
        const double shift = bend > 0 ? (after - before) / (2 * bend) : 0;
        if (const double height = own + (after - before) * shift / 4; height > highest) {
            highest = height;
            place = bin + shift;
        }
    }
    return place;
}

/// Newton's step on the goal, from c, dc/dθ over j, and d²c/dθ² over j².
double timing_step(const TimingGoal& goal, const std::array<std::vector<Complex>, 3>& c)
{
    double slope = 0, curvature = 0;
    const auto add = [&](double weight, Complex value, Complex first, Complex second) {
        slope -= weight * (std::conj(value) * first).imag();
        curvature += weight * (std::norm(first) - (std::conj(value) * second).real());
    };
    std::array<Complex, 3> matched{};
    for (std::size_t term = 0; term < c[0].size(); ++term) {
        add(goal.weight[term], c[0][term], c[1][term], c[2][term]);
        for (int order = 0; !goal.reference.empty() && order < 3; ++order)
            matched[order] += std::conj(goal.reference[term]) * c[order][term];
    }
    add(1, matched[0], matched[1], matched[2]);
    if (slope == 0)
        return 0;
    if (std::abs(slope) < -curvature * longest_step)
        return -slope / curvature;
    return std::copysign(longest_step, slope);
}

} // namespace

/// A channel laid out for SIMD: for each antenna, its tones' real and then imaginary parts.
class Terms::Planes
{
public:
    explicit Planes(const TermLayout& layout)
        : d_layout(layout), d_stride(padded(layout.tones())), d_values(storage())
    {
        d_values.resize(2 * std::size_t(d_stride) * layout.antennas());
    }

    void clear() { std::fill(d_values.begin(), d_values.end(), 0); }
    int stride() const { return d_stride; }
    float* antenna(int index) const { return &d_values[2 * std::size_t(d_stride) * index]; }

    double energy_of(const Sample* channel) const
    {
        const std::size_t row = 2 * d_layout.antennas();
        const auto& mask = d_layout.mask;
        double energy = 0;
        for (auto end = mask.begin(); end != mask.end();) {
            const auto first = std::find(end, mask.end(), 1);
            end = std::find(first, mask.end(), 0);
            const float* parts =
                reinterpret_cast<const float*>(channel) + (first - mask.begin()) * row;
            energy += sum_of_squares(parts, (end - first) * row);
        }
        return energy;
    }

    void read(const Sample* channel, float scale)
    {
        for_each_cell([=, stride = d_stride](std::size_t cell, float* value) {
            value[0] = channel[cell].real() * scale;
            value[stride] = channel[cell].imag() * scale;
        });
        clear_masked_tones();
    }

    void write(Sample* channel) const
    {
        for_each_cell([=, stride = d_stride](std::size_t cell, const float* value) {
            channel[cell] = {value[0], value[stride]};
        });
    }

    void clear_masked_tones()
    {
        for (int tone = 0; tone < d_stride; ++tone)
            if (tone >= d_layout.tones() || !d_layout.mask[tone])
                for (int index = 0; index < d_layout.antennas(); ++index)
                    antenna(index)[tone] = antenna(index)[tone + d_stride] = 0;
    }

private:
    /// A thread works on one channel at a time, and fresh pages would cost more than the sums.
    static std::vector<float>& storage()
    {
        thread_local std::vector<float> values;
        return values;
    }

    template <typename Visit>
    void for_each_cell(const Visit& visit) const
    {
        constexpr int cached_tones = 64;
        const int tones = d_layout.tones(), antennas = d_layout.antennas();
        for (int first = 0; first < tones; first += cached_tones)
            for (int index = 0; index < antennas; ++index) {
                float* values = antenna(index);
                for (int tone = first; tone < std::min(first + cached_tones, tones); ++tone)
                    visit(std::size_t(tone) * antennas + index, values + tone);
            }
    }

    const TermLayout& d_layout;
    int d_stride;
    std::vector<float>& d_values;
};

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
    const double first = ramp[0],
                 rise = (double(ramp[d_layout->tones() - 1]) - first) / (d_layout->tones() - 1);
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

/// The timing at which the guides together hear the most power. Their phases do not matter.
double Terms::coarse_timing(const Planes& planes, const CoordinateMemory* memory,
                            Search search) const
{
    const int tones = d_layout->tones(), antennas = d_layout->antennas(), stride = planes.stride();
    const int run = search == Search::quick && tones >= 64 * quick_run ? quick_run : 1;
    const int size = Fft::fast_size(search == Search::quick ? stride / run * 3 / 2 : 4 * stride);
    thread_local std::array<std::optional<Fft>, 2> ffts;
    std::optional<Fft>& fft = ffts[search == Search::quick];
    if (!fft || fft->size() != size)
        fft.emplace(size, Fft::Direction::inverse);
    std::fill_n(fft->input(), size, 0);
    const auto& polarisation = d_layout->polarisation;
    const int polarisations = 1 + *std::max_element(polarisation.begin(), polarisation.end());
    std::vector<float> power(size), beam;
    for (const auto& guide : guides(memory, d_paths, int(d_layout->kinds.size()), search))
        for (int wanted = 0; wanted < polarisations; ++wanted)
            simd::dispatch([&](auto tag) {
                using V = simd::VectorOf<decltype(tag)>;
                using Lanes = simd::Complex<V>;
                beam.assign(2 * stride, 0);
                for (int antenna = 0; antenna < antennas; ++antenna) {
                    if (polarisation[antenna] != wanted)
                        continue;
                    const Phasors& phasors =
                        d_phasors[std::size_t(guide.first) * antennas + antenna];
                    const Sample step = lane_step<V>(std::conj(phasors.per_tone));
                    Lanes wave{simd::load<V>(phasors.re), -simd::load<V>(phasors.im)};
                    const float* values = planes.antenna(antenna);
                    for (int tone = 0; tone < stride; tone += simd::lanes<V>, wave = wave * step)
                        wave.multiply_add(Lanes::load(values + tone, stride),
                                          Lanes::load(&beam[tone], stride))
                            .store(&beam[tone], stride);
                }
                Sample* input = fft->input();
                const auto summed = [&](const float* values) {
                    return run == 1 ? values[0] : values[0] + values[1] + values[2] + values[3];
                };
                for (int cell = 0; cell < stride / run; ++cell)
                    input[cell] = {summed(&beam[cell * run]), summed(&beam[cell * run + stride])};
                fft->execute();
                const Sample* output = fft->output();
                for (int bin = 0; bin < size; ++bin)
                    power[bin] += guide.second * std::norm(output[bin]);
            });
    const double bin = highest_peak(power);
    const auto& ramp = d_layout->tone_ramp;
    return turn * std::remainder(bin / size, 1.0) / run * (tones - 1) /
           (double(ramp.back()) - ramp[0]);
}

Alignment Terms::align(const Sample* channel, const Complex* whitening,
                       const CoordinateMemory* memory, double noise, Search search,
                       Complex* coordinates) const
{
    Planes planes(*d_layout);
    Alignment found{0, planes.energy_of(channel), 0};
    std::fill_n(coordinates, size(), 0);
    if (!std::isnormal(found.energy) || !d_paths)
        return found;
    const float scale = static_cast<float>(std::min(1 / std::sqrt(found.energy), 1e37));
    planes.read(channel, scale);
    const bool timed = search == Search::none;
    found.timing = timed ? 0 : coarse_timing(planes, memory, search);
    const TimingGoal goal = timing_goal(*d_layout, memory, size(), noise);

    std::array<std::vector<Complex>, 3> c;
    c.fill(std::vector<Complex>(size()));
    double step = 0;
    for (int pass = 1;; ++pass) {
        const std::vector<Complex> sums = moments(planes, found.timing);
        for (int order = 0; order < 3; ++order)
            correlate(sums, order, nullptr, c[order].data());
        whiten(whitening, size(), c);
        step = timed ? 0 : timing_step(goal, c);
        if (pass == most_passes)
            step = std::clamp(step, -taylor_reach, taylor_reach);
        found.timing += step;
        if (std::abs(step) <= taylor_reach)
            break;
    }
    for (int term = 0; term < size(); ++term)
        coordinates[term] =
            (c[0][term] + Complex(0, step) * c[1][term] - step * step / 2 * c[2][term]) /
            double(scale);
    for (int term = 0; term < size(); ++term)
        found.explained += std::norm(coordinates[term]);
    return found;
}

void back_project(const Sample* weights, const Sample* received, const std::int64_t* tones,
                  std::size_t pilots, int antennas, Sample* channel)
{
    simd::dispatch([&](auto) {
        for (std::size_t pilot = 0; pilot < pilots; ++pilot) {
            const Sample* __restrict sent = weights + pilot * antennas;
            Sample* __restrict row = channel + tones[pilot] * antennas;
            const Sample heard = received[pilot];
            for (int antenna = 0; antenna < antennas; ++antenna)
                row[antenna] += std::conj(sent[antenna]) * heard;
        }
    });
}

} // namespace gr::fddcsi::loop
