// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/demodulator.h"
#include "waveform/skimmer.h"

namespace gr::fddcsi::waveform
{

/// Finds and demodulates the bursts in the streams of all antennas.
///
/// The results depend on the samples alone, not on how they are cut into calls.
class Receiver
{
public:
    class Listener
    {
    public:
        virtual void on_burst(const ReceivedBurst& burst) = 0;
        virtual void on_loss(const LostBurst& lost) = 0;
        virtual void on_levels(const Levels& levels) = 0;
        virtual void on_nonfinite_samples() = 0;

    protected:
        ~Listener() = default;
    };

    /// One that `skims` leaves most of the samples between bursts unread.
    Receiver(const Frame& frame, Listener& listener, bool skims = false);
    Receiver(const Receiver&) = delete;

    const BurstFormat& format() const { return d_format; }
    /// How many samples each stream has given.
    std::int64_t position() const { return d_position; }
    /// How many of the samples that it has been given must still lie before `first` in a `push`.
    int lookback() const { return d_skimmer ? d_skimmer->reach() : 0; }

    /// Takes the samples from `first` up to `last` of each stream.
    void push(const Sample* const* streams, std::size_t first, std::size_t last);

    /// What comes next does not continue what came before.
    void interrupt();

private:
    void skim(const Sample* const* streams, std::ptrdiff_t shift);
    bool can_skim() const;
    std::int64_t position_after(double seconds) const;
    void detect();
    void report_levels();
    void consider(const Candidate& candidate);
    void explain(const Candidate& candidate);
    void demodulate();
    void lose(Loss cause);

    BurstFormat d_format;
    Listener& d_listener;
    Detector d_detector;
    History d_history;
    Acquisition d_acquisition;
    Demodulator d_demodulator;
    Conditioning d_trial;
    std::optional<Skimmer> d_skimmer;
    std::int64_t d_position = 0;
    std::optional<std::int64_t> d_next_look;   ///< While it skims.
    std::int64_t d_read_until = 0;             ///< It does not skim before this.
    std::optional<std::int64_t> d_next_levels; ///< Where their reading begins, unless it has.
    bool d_is_in_burst = false;
    std::optional<Lock> d_lock;                ///< The latest.
    std::optional<std::int64_t> d_stray_start; ///< Of the latest preamble that was off frequency.
};

} // namespace gr::fddcsi::waveform
