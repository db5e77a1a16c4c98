// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/conditioning.h"
#include "waveform/format.h"
#include "waveform/history.h"
#include "waveform/level_meter.h"

#include <optional>

namespace gr::fddcsi::waveform
{

/// Interference can be the same on all antennas, so more of them lower a threshold no further.
inline constexpr int independent_antennas = 4;

/// Of some samples with those one preamble period earlier.
struct Correlation {
    std::complex<double> product;
    double now_energy = 0, before_energy = 0;

    void operator+=(const Correlation& other)
    {
        product += other.product;
        now_energy += other.now_energy;
        before_energy += other.before_energy;
    }
};

/// From the sums over a block of `count` samples.
Correlation without_means(const LagSums& sums, int count);

/// Something that repeats after one preamble period.
struct Candidate {
    std::int64_t preamble_start = 0; ///< Roughly.
    double frequency = 0;            ///< Radians a sample, up to a whole number of preamble tones.
    double power = 0;                ///< Of a sample.
    double coherence = 0;     ///< The share of that power which has begun, not ceased, to repeat.
    std::uint64_t blocks = 0; ///< That had come when it was highest.
};

/// Finds where the correlation of the streams with themselves one period earlier rises.
///
/// It works on sums over short blocks. Taking out each block's mean removes DC. A steady tone
/// correlates all the time, so only the rise over the window before counts.
class Detector
{
public:
    explicit Detector(const BurstFormat& format);

    int block() const { return d_block; }
    /// How far back a candidate's preamble can reach when it is reported.
    int reach() const { return d_period * 15 / 4; }
    /// The candidate that waits to see whether the correlation rises further.
    const std::optional<Candidate>& pending() const { return d_pending; }
    bool last_block_was_finite() const;
    /// Null unless the last block completed a reading.
    const Levels* new_levels() const { return d_has_new_levels ? &d_meter.reading() : nullptr; }

    void restart();
    void restart_levels() { d_meter.restart(); }

    /// Appends `count` samples from `first` on to `history`, at most to the end of its block.
    void take(History& history, const Sample* const* streams, std::ptrdiff_t first, int count);

    /// Judges the block that `take` has completed.
    std::optional<Candidate> update(const History& history);

    /// For the burst of a candidate that was just reported.
    void condition(const Candidate& candidate, Conditioning& conditioning, bool all_antennas);

private:
    struct Window {
        std::complex<double> product;
        double energy_product = 0;
    };

    /// One antenna's part in a block.
    struct Part {
        Sample mean;
        Correlation sums;
    };

    Part& part(std::uint64_t block, int antenna);
    Correlation sum_block();
    void estimate_dc(double burst_power, Samples& dc);
    double preamble_snr(const Candidate& candidate, int antenna);
    void choose_antennas(const Candidate& candidate, std::vector<int>& antennas);

    int d_antennas, d_period, d_block, d_hold;
    double d_squared_threshold;
    double d_tone_share;             ///< Of the sampled band, the part that the tones fill.
    std::vector<Correlation> d_sums; ///< Of each block in the window.
    std::vector<Window> d_windows;   ///< The window as it was at each of those blocks.
    std::vector<LagSums> d_taken;    ///< Of each antenna's latest block.
    std::vector<Part> d_parts;       ///< [block, antenna], further back.
    std::vector<double> d_snrs;      ///< Of each antenna, for the latest candidate.
    std::vector<double> d_powers;    ///< Of those blocks; infinite where a sample was not finite.
    LevelMeter d_meter;
    bool d_has_new_levels = false;
    std::uint64_t d_blocks = 0;
    std::optional<Candidate> d_pending;
    double d_peak = 0;
    std::int64_t d_peak_position = 0;
};

} // namespace gr::fddcsi::waveform
