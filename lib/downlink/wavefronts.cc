// SPDX-License-Identifier: GPL-3.0-or-later
// Paths that share a delay ripple an echo's amplitude across the array as much as its phase.
// Chain phases and a near source bend the phase alone, which is how they are told apart.
#include "downlink/delay_grid.h"
#include "downlink/terms.h"

#include <algorithm>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr std::size_t most_echoes = 6;
// Ripple and bend, as shares of an echo's power, count as none below this.
constexpr double tolerance = 0.01;
constexpr double most_bend_over_ripple = 2.5;
// Echoes come from everywhere unless they are this far on the way from random to plane.
constexpr double least_planarity = 0.42;
constexpr int oversampling = 16;

/// The mean over -1..1 of exp(-j·phase·x) times each of the tones' shapes.
std::array<Complex, degrees> shape_means(double phase)
{
    if (std::abs(phase) < 1e-3)
        return {1, 0, 0};
    const double first = std::sin(phase) / phase, second = (first - std::cos(phase)) / phase;
    return {first, Complex(0, -std::sqrt(3.0) * second),
            -std::sqrt(5.0) * (3 * second / phase - first)};
}

double cells_between(const Band& band, double per_tone, double other)
{
    return std::remainder(per_tone - other, 1) * band.subcarriers;
}

/// The channel at one delay, on each antenna.
std::vector<Complex> echo_at(const Band& band, const Expansion& channel, double per_tone)
{
    const auto shapes = array_shapes(band.antennas);
    std::vector<Complex> echo(band.antennas);
    for (std::size_t index = 0; index < channel.anchors.size(); ++index) {
        const Anchor& anchor = channel.anchors[index];
        const auto means = shape_means(M_PI * cells_between(band, anchor.per_tone, per_tone));
        const auto wave = steering(band.antennas, anchor.per_antenna);
        Complex by_degree[degrees]{};
        for (std::size_t kind = 0; kind < kinds.size(); ++kind)
            by_degree[kinds[kind].antenna_degree] +=
                channel.gains[index][kind] * means[kinds[kind].tone_degree];
        for (int antenna = 0; antenna < band.antennas; ++antenna)
            echo[antenna] += wave[antenna] * std::inner_product(by_degree, by_degree + degrees,
                                                                shapes[antenna].begin(), Complex());
    }
    return echo;
}

std::vector<double> strongest_delays(const Band& band, const Expansion& channel)
{
    std::vector<int> order(channel.anchors.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
        return std::norm(channel.gains[a][0]) > std::norm(channel.gains[b][0]);
    });
    std::vector<double> delays;
    for (const int index : order) {
        const double delay = channel.anchors[index].per_tone;
        const auto is_near = [&](double other) {
            return std::abs(cells_between(band, delay, other)) < 1;
        };
        if (delays.size() < most_echoes && std::none_of(delays.begin(), delays.end(), is_near))
            delays.push_back(delay);
    }
    return delays;
}

/// The share of an echo's power, which is `power` on each antenna, that one plane wave explains.
double plane_share(const std::vector<Complex>& echo, double power)
{
    Fft& fft = shared_fft(Fft::fast_size(oversampling * echo.size()));
    std::fill_n(fft.input(), fft.size(), 0);
    for (std::size_t antenna = 0; antenna < echo.size(); ++antenna)
        fft.input()[antenna] = echo[antenna] / (std::sqrt(power) * echo.size());
    fft.execute();
    float best = 0;
    for (int bin = 0; bin < fft.size(); ++bin)
        best = std::max(best, std::norm(fft.output()[bin]));
    return best;
}

} // namespace

bool bent_wavefronts(const Band& band, const Expansion& channel)
{
    if (band.antennas < 3)
        return false; // Any two phases are those of some plane wave.
    const double random_share = (std::log(band.antennas) + 1.1) / band.antennas;
    const double least_plane_share = random_share + least_planarity * (1 - random_share);
    double evidence = 0, planarity = 0;
    for (const double delay : strongest_delays(band, channel)) {
        const auto echo = echo_at(band, channel, delay);
        double power = 0, amplitude = 0;
        for (const Complex value : echo) {
            power += std::norm(value) / band.antennas;
            amplitude += std::sqrt(std::norm(value)) / band.antennas;
        }
        if (!(power > 0))
            continue;
        const double flat = amplitude * amplitude / power, plane = plane_share(echo, power);
        const double bend_over_ripple = (flat - plane + tolerance) / (1 - flat + tolerance);
        evidence += power * std::log(bend_over_ripple / most_bend_over_ripple);
        planarity += power * (plane - least_plane_share);
    }
    return evidence > 0 || planarity < 0;
}

} // namespace gr::fddcsi::downlink
