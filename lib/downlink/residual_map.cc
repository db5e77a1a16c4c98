// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/residual_map.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr int oversampling = 2;
// Beyond the log of the number of cells: noise alone then yields a peak once in about 100 maps.
constexpr double threshold_margin = 6;
// Weaker peaks than this share of the strongest may be its sidelobes, and wait for the next map.
constexpr double sidelobe_share = 0.08;
// The pilots' beams spread a path over other directions at its own delay, up to this share.
constexpr double leakage_share = 0.5;
// Of the delays that the comb confuses, the share taken to lie before the strongest anchor.
constexpr double early_share = 0.3;
// In deviations of the noise. Its tail is long, and a false alarm spoils the error estimate.
constexpr double significance = 4.5;
constexpr int sampled_pilots = 256;
constexpr double least_beam_gain = 0.1;

using Spectrum = Eigen::Map<const Eigen::ArrayXcf>;

} // namespace

ResidualMap::ResidualMap(const Model& model, const PilotSystem& system,
                         const std::complex<float>* weights)
    : d_model(model), d_system(system), d_delays(system.tones(), oversampling),
      d_directions(model.band.antennas > 1 ? Fft::fast_size(oversampling * model.band.antennas)
                                           : 1),
      d_energy(Eigen::ArrayXf::Zero(d_directions)), d_strength(d_directions, d_delays.size())
{
    const std::size_t antennas = model.band.antennas, pilots = system.pilots();
    const std::size_t samples = std::min<std::size_t>(pilots, sampled_pilots);
    Fft& fft = shared_fft(d_directions);
    std::fill_n(fft.input(), d_directions, 0);
    for (std::size_t sample = 0; sample < samples; ++sample) {
        const auto* weight = weights + sample * pilots / samples * antennas;
        std::transform(weight, weight + antennas, fft.input(), [](auto w) { return std::conj(w); });
        fft.execute();
        d_energy += Spectrum(fft.output(), d_directions).abs2();
    }
    d_energy = (d_energy / samples).max(least_beam_gain) * pilots;
}

void ResidualMap::update(const Posterior& posterior)
{
    d_noise = posterior.noise;
    d_freedom = posterior.freedom;
    const auto rows = d_system.residual_by_antenna(posterior.gains);
    Eigen::ArrayXXcf by_delay(rows.size(), d_delays.size());
    for (std::size_t antenna = 0; antenna < rows.size(); ++antenna)
        by_delay.row(antenna) = Spectrum(d_delays.transform(rows[antenna]), d_delays.size());

    const Eigen::ArrayXf scale = (d_energy * d_noise).inverse();
    Fft& fft = shared_fft(d_directions);
    std::fill_n(fft.input(), d_directions, 0);
    for (int delay = 0; delay < d_delays.size(); ++delay) {
        std::copy_n(&by_delay(0, delay), rows.size(), fft.input());
        fft.execute();
        d_strength.col(delay) = Spectrum(fft.output(), d_directions).abs2() * scale;
    }
}

double ResidualMap::strength(int delay, int direction) const
{
    return d_strength((direction + d_directions) % d_directions,
                      (delay + d_delays.size()) % d_delays.size());
}

bool ResidualMap::is_peak(int delay, int direction) const
{
    for (int later = -1; later <= 1; ++later)
        for (int aside = -1; aside <= 1; ++aside)
            if (strength(delay + later, direction + aside) > strength(delay, direction))
                return false;
    return true;
}

bool ResidualMap::may_be_leakage(int delay, int direction) const
{
    for (int later = -oversampling; later <= oversampling; ++later)
        for (int other = 0; other < d_directions; ++other)
            if (leakage_share * strength(delay + later, other) > strength(delay, direction))
                return true;
    return false;
}

ResidualMap::Peak ResidualMap::peak_at(int delay, int direction) const
{
    const auto offset = [&](int later, int aside) {
        return peak_offset(std::sqrt(strength(delay - later, direction - aside)),
                           std::sqrt(strength(delay, direction)),
                           std::sqrt(strength(delay + later, direction + aside)));
    };
    const auto on_grid = [](double turns, double cells) {
        const double steps = cells * found_grid;
        return std::remainder(std::round(turns * steps), steps) / steps;
    };
    const double middle = d_model.anchors[0].per_tone + (0.5 - early_share) * d_delays.period();
    const double per_tone =
        middle +
        std::remainder((delay + offset(1, 0)) * d_delays.step() - middle, d_delays.period());
    double per_antenna = on_grid((direction + offset(0, 1)) / d_directions, d_model.band.antennas);
    per_antenna -= per_antenna == 0.5; // As the report has it: with squint the two differ.
    return {{on_grid(per_tone, d_model.band.subcarriers), per_antenna},
            strength(delay, direction) * d_noise / d_energy[direction]};
}

double ResidualMap::threshold() const
{
    return std::log(d_delays.period() / d_delays.resolution() * d_model.band.antennas) +
           threshold_margin;
}

double ResidualMap::faintest_power() const
{
    return threshold() * d_noise / d_energy.minCoeff();
}

std::vector<ResidualMap::Peak> ResidualMap::peaks() const
{
    const double strongest = d_strength.maxCoeff();
    const double least = std::max(threshold(), sidelobe_share * strongest);
    std::vector<Peak> peaks;
    for (int delay = 0; strongest > least && delay < d_delays.size(); ++delay)
        for (int direction = 0; direction < d_directions; ++direction)
            if (d_strength(direction, delay) > least && is_peak(delay, direction) &&
                !may_be_leakage(delay, direction))
                peaks.push_back(peak_at(delay, direction));
    std::sort(peaks.begin(), peaks.end(), [](auto& a, auto& b) { return a.power > b.power; });
    return peaks;
}

double ResidualMap::unmodelled_power(const std::vector<Anchor>& anchors) const
{
    // Noise, and the scrambled leakage of any path, is the same at all delays. A channel is not.
    const int delays = d_delays.size();
    const double bins_per_cell = d_delays.resolution() / d_delays.step();
    const Eigen::ArrayXf power = d_energy.inverse() * d_model.band.antennas / d_directions;
    Eigen::ArrayXd profile(delays);
    for (int delay = 0; delay < delays; ++delay)
        profile[delay] = (d_strength.col(delay) * power).sum();
    const double cell_deviation =
        std::sqrt(power.square().sum() * d_directions / d_model.band.antennas);

    double most = 0;
    for (const double reach : {0.6, 2.0, 6.0, 18.0}) {
        Eigen::ArrayXd near = Eigen::ArrayXd::Zero(delays);
        const int bins = std::min<int>(std::lround(reach * bins_per_cell), delays);
        for (const Anchor& anchor : anchors) {
            const long middle = std::lround(anchor.per_tone / d_delays.step());
            for (long bin = middle - bins; bin <= middle + bins; ++bin)
                near[(bin % delays + delays) % delays] = 1;
        }
        const double inside = near.sum(), outside = delays - inside;
        if (outside < delays / 8.0)
            break;
        const double floor = (profile * (1 - near)).sum() / outside;
        const double absorbed = d_freedom / d_energy.mean() * floor / power.sum();
        const double excess = (near * (profile - floor)).sum() / bins_per_cell + absorbed;
        const double deviation = cell_deviation * floor / power.sum() *
                                 std::sqrt(inside * delays / outside / bins_per_cell);
        if (excess > significance * deviation)
            most = std::max(most, excess);
    }
    return most * d_noise;
}

} // namespace gr::fddcsi::downlink
