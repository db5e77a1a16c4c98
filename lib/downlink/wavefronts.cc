// SPDX-License-Identifier: GPL-3.0-or-later
// A tap is the channel at one delay, across the array. Paths that share a delay make each tap
// unlike a plane wave in its own way. Chain phases and a near source bend all taps alike, and only
// in phase, so that undoing one tap's phases straightens the others.
#include "downlink/delay_grid.h"
#include "downlink/version1/terms.h"

#include <algorithm>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// Weaker taps are mostly the sidelobes of these.
constexpr std::size_t most_taps = 6;
// What a calibrated array leaves of a plane wave, as a share of its power: about 1 dB of ripple.
constexpr double tolerance = 0.01;
// The share of the strongest tap's power that may leak into any other.
constexpr double leakage = 0.003;
// A tap's vote is this power of its share of the strongest, so that weak taps still count.
constexpr double vote_exponent = 0.25;
// A tap is bound to look straighter under its own phases, so that counts for less.
constexpr double own_vote = 0.5;
// Calibrated arrays pass this under once in 100 soundings: see benchmarks/verdict.py. Three
// antennas have only one phase to spare, which chance mimics more often.
constexpr double least_evidence = 1.4, least_evidence_of_three = 2;
// The grid of directions then loses a plane wave far less than the tolerance.
constexpr int oversampling = 16;

using Tap = std::vector<Complex>;

/// The mean over -1..1 of exp(-j·phase·x) times each of the tones' shapes.
std::array<Complex, degrees> shape_means(double phase)
{
    if (std::abs(phase) < 1e-3)
        return {1, 0, 0};
    const double first = std::sin(phase) / phase, second = (first - std::cos(phase)) / phase;
    return {first, Complex(0, -std::sqrt(3.0) * second),
            -std::sqrt(5.0) * (3 * second / phase - first)};
}

/// In resolution cells.
double distance(const Band& band, double delay, double other)
{
    return std::remainder(delay - other, 1) * band.subcarriers;
}

Tap tap_at(const Band& band, const Expansion& channel, double delay)
{
    const auto shapes = array_shapes(band.antennas);
    Tap tap(band.antennas);
    for (std::size_t index = 0; index < channel.paths.size(); ++index) {
        const Path& path = channel.paths[index];
        const auto means = shape_means(M_PI * distance(band, path.delay, delay));
        const auto plane_wave = steering(band.antennas, path.direction);
        Complex by_degree[degrees]{};
        for (std::size_t kind = 0; kind < kinds.size(); ++kind)
            by_degree[kinds[kind].antenna_degree] +=
                channel.gains[index][kind] * means[kinds[kind].tone_degree];
        for (int antenna = 0; antenna < band.antennas; ++antenna)
            tap[antenna] +=
                plane_wave[antenna] * std::inner_product(by_degree, by_degree + degrees,
                                                         shapes[antenna].begin(), Complex());
    }
    return tap;
}

std::vector<double> strongest_delays(const Band& band, const Expansion& channel)
{
    std::vector<int> order(channel.paths.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
        return std::norm(channel.gains[a][0]) > std::norm(channel.gains[b][0]);
    });
    std::vector<double> delays;
    for (const int index : order) {
        const double delay = channel.paths[index].delay;
        const auto is_near = [&](double other) {
            return std::abs(distance(band, delay, other)) < 1;
        };
        if (delays.size() < most_taps && std::none_of(delays.begin(), delays.end(), is_near))
            delays.push_back(delay);
    }
    return delays;
}

double mean_power(const Tap& tap)
{
    double sum = 0;
    for (const Complex value : tap)
        sum += std::norm(value);
    return sum / tap.size();
}

/// The share of a tap's power that no plane wave explains, after its antennas are turned.
double misfit(const Tap& tap, const Tap& turns)
{
    const double scale = 1 / (std::sqrt(mean_power(tap)) * tap.size());
    Fft& fft = shared_fft(Fft::fast_size(oversampling * tap.size()));
    std::fill_n(fft.input(), fft.size(), 0);
    for (std::size_t antenna = 0; antenna < tap.size(); ++antenna)
        fft.input()[antenna] = tap[antenna] * turns[antenna] * scale;
    fft.execute();
    float best = 0;
    for (int bin = 0; bin < fft.size(); ++bin)
        best = std::max(best, std::norm(fft.output()[bin]));
    return 1 - best;
}

/// The turns that undo a tap's phases.
Tap opposite_phases(Tap tap)
{
    for (Complex& value : tap)
        value = std::norm(value) > 0 ? std::conj(value) / std::sqrt(std::norm(value)) : 1;
    return tap;
}

} // namespace

bool bent_wavefronts(const Band& band, const Expansion& channel)
{
    if (band.antennas < 3)
        return false; // Any two phases are those of some plane wave.
    std::vector<Tap> taps;
    std::vector<double> powers, misfits;
    for (const double delay : strongest_delays(band, channel))
        if (Tap tap = tap_at(band, channel, delay); std::isnormal(mean_power(tap))) {
            powers.push_back(mean_power(tap));
            misfits.push_back(misfit(tap, Tap(band.antennas, 1)));
            taps.push_back(std::move(tap));
        }
    const double least = band.antennas == 3 ? least_evidence_of_three : least_evidence;
    for (std::size_t reference = 0; reference < taps.size(); ++reference) {
        const Tap turns = opposite_phases(taps[reference]);
        double evidence = 0;
        for (std::size_t tap = 0; tap < taps.size(); ++tap) {
            const double share = powers[tap] / *std::max_element(powers.begin(), powers.end());
            const double floor = tolerance + leakage / share;
            evidence += (tap == reference ? own_vote : 1) * std::pow(share, vote_exponent) *
                        std::log((misfits[tap] + floor) / (misfit(taps[tap], turns) + floor));
        }
        if (evidence > least)
            return true;
    }
    return false;
}

} // namespace gr::fddcsi::downlink
