// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/detector.h"

#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int blocks_in_period = 8;
constexpr std::size_t dc_blocks = 128;
constexpr double threshold_deviations = 4.5;
// What rounding leaves of a block that holds only DC.
constexpr double rounding_floor = 1e-6;
// Messages decode from about 2 dB, so more antennas than give 12 dB would only cost time. Two are
// the least that keep a fade from hiding a path.
constexpr double ample_snr = 16;
constexpr std::size_t least_antennas = 2;

/// Two sounding periods hold a whole burst, wherever they begin.
std::int64_t stretches_in_reading(const BurstFormat& format)
{
    const double samples = 2 * format.frame.sounding_period * format.frame.sample_rate();
    return std::clamp(std::ceil(samples / format.period), 1.0, 1e12);
}

} // namespace

Correlation without_means(const LagSums& sums, int count)
{
    const double share = 1.0 / count, mean_share = (1 - rounding_floor) * share;
    return {sums.product - sums.now * std::conj(sums.before) * share,
            std::abs(sums.now_energy - std::norm(sums.now) * mean_share),
            std::abs(sums.before_energy - std::norm(sums.before) * mean_share)};
}

Detector::Detector(const BurstFormat& format)
    : d_antennas(format.frame.receive_antennas()), d_period(format.period),
      d_block(d_period / blocks_in_period / lag_sums_multiple * lag_sums_multiple),
      // The verdict must come before the shortest burst ends.
      d_hold(std::min(d_period, format.control_symbols(0) * format.symbol_length()) / 2),
      d_squared_threshold(threshold_deviations * threshold_deviations / d_period /
                          std::min(d_antennas, independent_antennas)),
      d_tone_share(double(format.tones) / format.frame.fft_size),
      d_sums((d_period + d_block / 2) / d_block), d_windows(d_sums.size()), d_taken(d_antennas),
      d_parts(dc_blocks * d_antennas), d_snrs(d_antennas), d_powers(dc_blocks),
      d_meter(d_antennas, d_sums.size(), stretches_in_reading(format))
{
}

void Detector::restart()
{
    std::fill(d_sums.begin(), d_sums.end(), Correlation());
    std::fill(d_windows.begin(), d_windows.end(), Window());
    d_blocks = 0;
    d_pending.reset();
}

bool Detector::last_block_was_finite() const
{
    return std::isfinite(d_powers[(d_blocks - 1) % dc_blocks]);
}

void Detector::take(History& history, const Sample* const* streams, std::ptrdiff_t first, int count)
{
    const int held = d_block - history.left_in_block();
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        Sample* block = history.head(antenna) - held;
        const Sample* samples = streams[antenna] + first;
        if (count < d_block) {
            std::copy_n(samples, count, block + held);
            samples = block;
        }
        if (held + count == d_block)
            d_taken[antenna] = copy_and_sum(
                samples, history.at(antenna, history.end() - held - d_period), block, d_block);
    }
    history.advance(count);
}

Detector::Part& Detector::part(std::uint64_t block, int antenna)
{
    return d_parts[block % dc_blocks * d_antennas + antenna];
}

Correlation Detector::sum_block()
{
    const auto slot = d_blocks % dc_blocks;
    const double share = 1.0 / d_block, unbiased_share = 1.0 / (d_block - 1);
    Correlation total;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const auto& raw = d_taken[antenna];
        const auto sums = without_means(raw, d_block);
        total += sums;
        part(d_blocks, antenna) = {Sample(raw.now * share), sums};
        d_meter.add(antenna, raw.now_energy * share, sums.now_energy * unbiased_share, raw.peak);
    }
    d_has_new_levels = d_meter.finish_block();
    d_powers[slot] = std::isfinite(total.now_energy) ? total.now_energy * share / d_antennas
                                                     : std::numeric_limits<double>::infinity();
    return std::isfinite(total.now_energy + total.before_energy) ? total : Correlation();
}

std::optional<Candidate> Detector::update(const History& history)
{
    const auto slot = d_blocks % d_sums.size();
    d_sums[slot] = sum_block();
    ++d_blocks;

    // Summed afresh, since a running sum would never forget the rounding of one huge block.
    Correlation total;
    for (const auto& sums : d_sums)
        total += sums;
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
                     total.now_energy / window / d_antennas,
                     std::sqrt(std::min(height, std::norm(now.product)) / most), d_blocks};
    }
    if (d_pending && history.end() - d_peak_position >= d_hold)
        return std::exchange(d_pending, std::nullopt);
    return std::nullopt;
}

void Detector::condition(const Candidate& candidate, Conditioning& conditioning, bool all_antennas)
{
    estimate_dc(candidate.power, conditioning.dc);
    conditioning.gain = std::ldexp(1.0, -std::ilogb(candidate.power) / 2);
    const auto known = d_powers.begin() + std::min<std::uint64_t>(d_blocks, dc_blocks);
    conditioning.quiet_power =
        *std::min_element(d_powers.begin(), known) * conditioning.gain * conditioning.gain;
    conditioning.antennas.resize(d_antennas);
    std::iota(conditioning.antennas.begin(), conditioning.antennas.end(), 0);
    if (!all_antennas)
        choose_antennas(candidate, conditioning.antennas);
}

/// Each antenna's recent mean, taken mostly from the quiet blocks.
void Detector::estimate_dc(double burst_power, Samples& dc)
{
    const std::size_t blocks = std::min<std::uint64_t>(d_blocks, dc_blocks);
    double weights[dc_blocks], total = 0;
    for (std::size_t block = 0; block < blocks; ++block)
        total += weights[block] = burst_power / (d_powers[block] + 1e-9 * burst_power);
    dc.assign(d_antennas, 0);
    for (std::size_t block = 0; block < blocks; ++block) {
        const float share = weights[block] / total;
        if (share > 0)
            for (int antenna = 0; antenna < d_antennas; ++antenna)
                dc[antenna] += share * part(block, antenna).mean;
    }
}

/// On a tone, from the share of the antenna's power that has begun to repeat.
double Detector::preamble_snr(const Candidate& candidate, int antenna)
{
    const std::uint64_t window = d_sums.size();
    Correlation now, before;
    for (std::uint64_t age = 1; age <= std::min(2 * window, candidate.blocks); ++age)
        (age <= window ? now : before) += part(candidate.blocks - age, antenna).sums;
    const double repeated = std::sqrt(std::norm(now.product - before.product));
    const double energy = std::max(now.now_energy, now.before_energy);
    const double snr = repeated / std::max(energy - repeated, energy / ample_snr) / d_tone_share;
    return std::isfinite(snr) ? snr : 0;
}

void Detector::choose_antennas(const Candidate& candidate, std::vector<int>& antennas)
{
    for (const int antenna : antennas)
        d_snrs[antenna] = preamble_snr(candidate, antenna);
    std::sort(antennas.begin(), antennas.end(),
              [&](int a, int b) { return std::pair(-d_snrs[a], a) < std::pair(-d_snrs[b], b); });
    std::size_t chosen = 0;
    for (double snr = 0; chosen < antennas.size() && (chosen < least_antennas || snr < ample_snr);)
        snr += d_snrs[antennas[chosen++]];
    antennas.resize(chosen);
}

} // namespace gr::fddcsi::waveform
