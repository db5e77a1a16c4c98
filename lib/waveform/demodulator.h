// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/acquisition.h"
#include "waveform/drift.h"
#include "waveform/inspection.h"

namespace gr::fddcsi::waveform
{

struct ReceivedBurst {
    std::int64_t start = 0; ///< The position of its first sample in the stream.
    Header header;
    Samples pilots; ///< [symbol, subcarrier, antenna], zero where masked.
    std::vector<Bytes> messages;
    int failed_messages = 0;
    double frequency_offset = 0; ///< In cycles a sample.
    double snr_db = 0;
    double noise_variance = 0; ///< Of one value of `pilots`.
    bool clipped = false;
    bool collided = false;   ///< Another sender's burst lay under it.
    bool interfered = false; ///< Something else spoilt its pilots.
    bool unsettled = false;  ///< Its gain was still changing when its pilots began.
};

/// Why a burst that was found is not delivered.
enum class Loss { header, version, collision, damaged, cut, frequency };

struct LostBurst {
    Loss cause;
    std::int64_t start = 0;
    std::optional<int> user;     ///< As far as its header could be read.
    double frequency_offset = 0; ///< In cycles a sample, if that is the cause.
};

/// Takes one burst apart, a symbol at a time as the samples come.
class Demodulator
{
public:
    explicit Demodulator(const BurstFormat& format);

    /// True if only the preamble can give the noise, and so must be read on every antenna.
    bool needs_all_antennas() const { return !d_inspection.measures_noise(); }

    void begin(const Lock& lock, const Conditioning& conditioning);

    /// The position that the history must reach before `step`.
    std::int64_t needs() const;

    /// Takes in the next window. Unless it tells of a loss, ask `is_finished`.
    std::optional<Loss> step(const History& history);

    bool has_header() const { return d_header.has_value(); }
    /// Whether the lock was a period off, and so is no burst that could be lost.
    bool is_misplaced() const;
    bool is_finished() const { return d_next == Part::none; }
    const ReceivedBurst& burst() const { return d_burst; }
    LostBurst lost(Loss cause) const { return {cause, d_lock.start, d_user}; }
    /// Where its last symbol ends, as far as is known yet.
    std::int64_t end() const;

    void note_collision() { d_burst.collided = true; }
    bool has_collided() const { return d_burst.collided; }

private:
    enum class Part { preamble, control, pilot, reference, none };

    /// An FFT window. Its time is that of its centre, from the preamble's first window.
    struct Window {
        std::int64_t start = 0;
        double time = 0;
        int slip = 0; ///< Samples by which it has followed the drift.
    };

    std::int64_t preamble_window() const;
    Part next_part() const;
    void move_to_symbol(int symbol);
    Ramp window_phases() const;

    bool train(const History& history);
    std::optional<Loss> read_preamble(const History& history);
    std::optional<Loss> read_control(const History& history);
    std::optional<Loss> read_header();
    std::optional<Loss> read_pilot(const History& history);
    std::optional<Loss> read_reference(const History& history);
    std::optional<double> combine_antennas(const History& history);
    void inspect_prefix(const History& history, double power);
    std::optional<Loss> read_uplink_pilot(const History& history);
    void take_out_drift();
    PhaseLine fit_reference();
    bool follow_reference(const PhaseLine& line);
    void refresh_channel(double noise);
    double output_gain() const;
    void finish_group();
    void finish_burst();

    const BurstFormat& d_format;
    int d_antennas;
    bool d_is_uplink;
    int d_prefix_reach; ///< How far `inspect_prefix` looks to either side of a window's ends.
    Training d_training;
    DriftTracker d_drift;
    Spectrum d_spectrum;
    Decoder d_decoder;
    Cover d_cover;
    Inspection d_inspection;
    Samples d_heard; ///< [antenna, tone] of the latest known symbol, without its cover.
    Samples d_combined, d_ramp, d_cells, d_known;
    std::vector<float> d_known_gains, d_known_tones, d_indices;

    Lock d_lock;
    Conditioning d_conditioning;
    const ControlChannel* d_channel = nullptr;
    std::optional<Header> d_header;
    std::optional<int> d_user;
    Part d_next = Part::none;
    int d_symbol = 0;
    Window d_window;
    int d_controls_read = 0, d_pilots_read = 0;
    std::vector<Window> d_group; ///< Of the pilot symbols since the last reference.
    Drift d_group_opening;
    Ramp d_first_pilot_phases;
    float d_peak = 0; ///< Of the pilot symbols' samples.
    ReceivedBurst d_burst;
};

} // namespace gr::fddcsi::waveform
