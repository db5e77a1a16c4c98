// SPDX-License-Identifier: GPL-3.0-or-later
#include "loop/timing.h"

#include "loop/planes.h"
#include "model/fft.h"

#include <optional>

namespace gr::fddcsi::loop
{
namespace
{

constexpr int most_passes = 6;        // of Newton's method on the timing
constexpr double longest_step = 0.5;  // in θ, where one resolution cell is 1.8
constexpr double taylor_reach = 0.12; // a step this short leaves an error under -65 dB

constexpr double unmodelled = 1e-3; // share of the channel: any less is as likely a missing path
constexpr double mean_weight = 3;   // lets a still channel's mean outweigh the powers
constexpr int quick_guides = 3, thorough_guides = 12;
constexpr double least_guide = 0.3; // of the strongest path's power, in a quick search
constexpr int quick_run = 4;        // tones that a quick search adds up, which narrows its reach

void whiten(const Complex* lower, int size, Derivatives& vectors)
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
        if (quick && share < least_guide)
            break;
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
double timing_step(const TimingGoal& goal, const Derivatives& c)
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

/// The timing at which the guides together hear the most power. Their phases do not matter.
double coarse_timing(const TermLayout& layout, int paths, const Burst& burst,
                     const TimingHints& hints)
{
    const bool quick = hints.search == Search::quick;
    const int tones = layout.tones(), stride = padded(tones), kinds = int(layout.kinds.size());
    const int run = quick && tones >= 64 * quick_run ? quick_run : 1;
    const int size = Fft::fast_size(quick ? stride / run * 3 / 2 : 4 * stride);
    thread_local std::array<std::optional<Fft>, 2> ffts;
    std::optional<Fft>& fft = ffts[quick];
    if (!fft || fft->size() != size)
        fft.emplace(size, Fft::Direction::inverse);
    std::fill_n(fft->input(), size, 0);
    const auto summed = [&](const float* values) {
        return run == 1 ? values[0] : values[0] + values[1] + values[2] + values[3];
    };

    std::vector<float> power(size), matched;
    for (const auto& [path, worth] : guides(hints.memory, paths, kinds, hints.search))
        for (int kind = 0; kind < kinds; ++kind) {
            if (!layout.kinds[kind].plane)
                continue;
            matched.assign(2 * stride, 0);
            burst.match(path, kind, matched.data());
            for (int cell = 0; cell < stride / run; ++cell)
                fft->input()[cell] = {summed(&matched[cell * run]),
                                      summed(&matched[cell * run + stride])};
            fft->execute();
            const Sample* output = fft->output();
            for (int bin = 0; bin < size; ++bin)
                power[bin] += worth * std::norm(output[bin]);
        }
    return 2 * M_PI * std::remainder(highest_peak(power) / size, 1.0) / run / layout.rise();
}

} // namespace

Alignment find_timing(const TermLayout& layout, int paths, const Burst& burst,
                      const TimingHints& hints, Complex* coordinates)
{
    const int size = paths * static_cast<int>(layout.kinds.size());
    const bool timed = hints.search == Search::none || !paths;
    Alignment found;
    found.timing = timed ? 0 : coarse_timing(layout, paths, burst, hints);
    const TimingGoal goal = timing_goal(layout, hints.memory, size, hints.noise);
    Derivatives c;
    c.fill(std::vector<Complex>(size));
    double step = 0;
    for (int pass = 1;; ++pass) {
        burst.correlate(found.timing, c);
        whiten(hints.whitening, size, c);
        step = timed ? 0 : timing_step(goal, c);
        if (pass == most_passes)
            step = std::clamp(step, -taylor_reach, taylor_reach);
        found.timing += step;
        if (!(std::abs(step) > taylor_reach))
            break;
    }
    for (int term = 0; term < size; ++term) {
        coordinates[term] =
            c[0][term] + Complex(0, step) * c[1][term] - step * step / 2 * c[2][term];
        found.explained += std::norm(coordinates[term]);
    }
    return found;
}

} // namespace gr::fddcsi::loop
