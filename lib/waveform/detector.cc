// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/detector.h"

#include <cmath>
#include <limits>
#include <utility>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int blocks_in_period = 16;
constexpr std::size_t dc_blocks = 256;
constexpr double threshold_deviations = 4.5;
// Interference can be the same on all antennas, so more of them lower the threshold no further.
constexpr int independent_antennas = 4;
// What rounding leaves of a block that holds only DC.
constexpr double rounding_floor = 1e-6;

/// Two sounding periods hold a whole burst, wherever they begin.
std::int64_t stretches_in_reading(const BurstFormat& format)
{
    const double samples = 2 * format.frame.sounding_period * format.frame.sample_rate();
    return std::clamp(std::ceil(samples / format.period), 1.0, 1e12);
}

} // namespace

Detector::Detector(const BurstFormat& format)
    : d_antennas(format.frame.receive_antennas()), d_period(format.period),
      d_block(d_period / blocks_in_period / lag_sums_multiple * lag_sums_multiple),
      // The verdict must come before the shortest burst ends.
      d_hold(std::min(d_period, format.control_symbols(0) * format.symbol_length()) / 2),
      d_squared_threshold(threshold_deviations * threshold_deviations / d_period /
                          std::min(d_antennas, independent_antennas)),
      d_sums((d_period + d_block / 2) / d_block), d_windows(d_sums.size()),
      d_means(dc_blocks * d_antennas), d_powers(dc_blocks),
      d_meter(d_antennas, d_sums.size(), stretches_in_reading(format))
{
}

void Detector::restart()
{
    std::fill(d_sums.begin(), d_sums.end(), Sums());
    std::fill(d_windows.begin(), d_windows.end(), Window());
    d_blocks = 0;
    d_pending.reset();
}

bool Detector::last_block_was_finite() const
{
    return std::isfinite(d_powers[(d_blocks - 1) % dc_blocks]);
}

Detector::Sums Detector::sum_block(const History& history)
{
    const auto start = history.end() - d_block;
    const auto slot = d_blocks % dc_blocks;
    const double share = 1.0 / d_block, mean_share = (1 - rounding_floor) * share;
    Sums total;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const auto sums =
            lag_sums(history.at(antenna, start), history.at(antenna, start - d_period), d_block);
        total.product += sums.product - sums.now * std::conj(sums.before) * share;
        const double energy = std::abs(sums.now_energy - std::norm(sums.now) * mean_share);
        total.now_energy += energy;
        total.before_energy += std::abs(sums.before_energy - std::norm(sums.before) * mean_share);
        d_means[slot * d_antennas + antenna] = Sample(sums.now * share);
        d_meter.add(antenna, sums.now_energy * share, energy / (d_block - 1), sums.peak);
    }
    d_has_new_levels = d_meter.finish_block();
    d_powers[slot] = std::isfinite(total.now_energy) ? total.now_energy * share / d_antennas
                                                     : std::numeric_limits<double>::infinity();
    return std::isfinite(total.now_energy + total.before_energy) ? total : Sums();
}

std::optional<Candidate> Detector::update(const History& history)
{
    const auto slot = d_blocks % d_sums.size();
    d_sums[slot] = sum_block(history);
    ++d_blocks;

    // Summed afresh, since a running sum would never forget the rounding of one huge block.
    Sums total;
    for (const auto& sums : d_sums) {
        total.product += sums.product;
        total.now_energy += sums.now_energy;
        total.before_energy += sums.before_energy;
    }
    const Window now{total.product, total.now_energy * total.before_energy};
    const Window before = std::exchange(d_windows[slot], now);
    const auto rise = now.product - before.product;
    const double height = std::norm(rise);
    const double most = std::max(now.energy_product, before.energy_product);

    if (height > d_squared_threshold * most && total.now_energy > 0 &&
        (!d_pending || height > d_peak)) {
        const int window = d_sums.size() * d_block;
        d_peak = height;
        d_peak_position = history.end();
        d_pending = {history.end() - window - d_period, std::arg(rise) / d_period,
                     total.now_energy / window / d_antennas, std::sqrt(height / most)};
    }
    if (d_pending && history.end() - d_peak_position >= d_hold)
        return std::exchange(d_pending, std::nullopt);
    return std::nullopt;
}

void Detector::estimate_dc(double burst_power, Samples& dc) const
{
    const std::size_t blocks = std::min<std::uint64_t>(d_blocks, dc_blocks);
    const auto weight = [&](std::size_t block) {
        return 1 / (d_powers[block] / burst_power + 1e-9);
    };
    double total = 0;
    for (std::size_t block = 0; block < blocks; ++block)
        total += weight(block);
    dc.assign(d_antennas, 0);
    for (std::size_t block = 0; block < blocks; ++block) {
        const float share = weight(block) / total;
        if (share > 0)
            for (int antenna = 0; antenna < d_antennas; ++antenna)
                dc[antenna] += share * d_means[block * d_antennas + antenna];
    }
}

} // namespace gr::fddcsi::waveform
