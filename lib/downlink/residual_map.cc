// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/residual_map.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

// A parabola through three bins then places a peak well within the reach of the spread terms.
constexpr int oversampling = 2;
// Beyond the log of the number of cells: noise alone then yields a peak once in about 100 maps.
constexpr double threshold_margin = 6;
// Weaker peaks than this share of the strongest may be its sidelobes, and wait for the next map.
constexpr double sidelobe_share = 0.08;
// The pilots' beams spread a path over other directions at its own delay, up to this share.
constexpr double leakage_share = 0.5;
// Of the delays that the comb confuses, the share taken to lie before the strongest path.
constexpr double early_share = 0.3;
// In deviations of the noise. Its tail is long, and a false alarm spoils the error estimate.
constexpr double significance = 4.5;
// This many pilots give the gain in each direction to about 6%.
constexpr int sampled_pilots = 256;
// The published beams leave nulls, in which a peak would stand for any power at all.
constexpr double least_beam_gain = 0.1;
// In resolution cells: from a path's own spread to the tail of a whole scene.
constexpr double reaches[] = {0.6, 2, 6, 18};
// The noise floor is measured on the delays out of reach, which must be this share of them.
constexpr double least_floor_share = 0.125;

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
    const Row residual = d_system.residual_by_antenna(posterior.gains);
    const int antennas = d_model.band.antennas;
    Eigen::ArrayXXcf by_delay(antennas, d_delays.size());
    Row row(d_system.tones().blocks());
    for (int antenna = 0; antenna < antennas; ++antenna) {
        for (std::size_t block = 0; block < row.size(); ++block)
            row[block] = residual[block * antennas + antenna];
        by_delay.row(antenna) = Spectrum(d_delays.transform(row), d_delays.size());
    }

    const Eigen::ArrayXf scale = (d_energy * d_noise).inverse();
    Fft& fft = shared_fft(d_directions);
    std::fill_n(fft.input(), d_directions, 0);
    for (int delay = 0; delay < d_delays.size(); ++delay) {
        std::copy_n(&by_delay(0, delay), antennas, fft.input());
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
    const double middle = d_model.paths[0].delay + (0.5 - early_share) * d_delays.period();
    const double found_delay =
        middle +
        std::remainder((delay + offset(1, 0)) * d_delays.step() - middle, d_delays.period());
    double found_direction =
        on_grid((direction + offset(0, 1)) / d_directions, d_model.band.antennas);
    found_direction -= found_direction == 0.5; // As the report has it: with squint the two differ.
    return {{on_grid(found_delay, d_model.band.subcarriers), found_direction},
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

double ResidualMap::unmodelled_power() const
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
    for (const double reach : reaches) {
        Eigen::ArrayXd near = Eigen::ArrayXd::Zero(delays);
        const int bins = std::min<int>(std::lround(reach * bins_per_cell), delays);
        for (const Path& path : d_system.paths()) {
            const long middle = std::lround(path.delay / d_delays.step());
            for (long bin = middle - bins; bin <= middle + bins; ++bin)
                near[(bin % delays + delays) % delays] = 1;
        }
        const double inside = near.sum(), outside = delays - inside;
        if (outside < least_floor_share * delays)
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
