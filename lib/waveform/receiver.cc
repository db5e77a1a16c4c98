// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/receiver.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Inside a burst, the cyclic prefixes alone repeat with a coherence of an eighth or so.
constexpr double overlap_coherence = 0.2;
// Seconds: long beside a reading, and short for somebody who turns a knob.
constexpr double levels_pause = 0.05;
// Sounding periods in which every sample is read after a weak burst, though a few more be lost.
constexpr double weak_sender_periods = 16;

} // namespace

Receiver::Receiver(const Frame& frame, Listener& listener, bool skims)
    : d_format(frame), d_listener(listener), d_detector(d_format),
      d_history(frame.receive_antennas(), d_detector.block(), d_detector.reach()),
      d_acquisition(d_format), d_demodulator(d_format)
{
    if (skims)
        d_skimmer.emplace(d_format, d_detector.block());
    d_read_until = lookback();
}

void Receiver::push(const Sample* const* streams, std::size_t first, std::size_t last)
{
    const std::ptrdiff_t shift = first - d_position; // from a position to its index
    d_position += last - first;
    while (d_next_look ? *d_next_look <= d_position : d_history.end() < d_position) {
        if (d_next_look) {
            skim(streams, shift);
            continue;
        }
        const int count =
            std::min<std::int64_t>(d_position - d_history.end(), d_history.left_in_block());
        d_detector.take(d_history, streams, d_history.end() + shift, count);
        // A burst that ends inside a block is over before the detector speaks, wherever the cut.
        demodulate();
        if (d_history.ends_on_block())
            detect();
    }
}

void Receiver::interrupt()
{
    if (d_detector.pending())
        consider(*d_detector.pending());
    if (d_is_in_burst)
        lose(Loss::cut);
    d_lock.reset();
    d_history.restart(d_position);
    d_detector.restart();
    d_next_look.reset();
    d_read_until = std::max(d_read_until, d_position + lookback());
}

void Receiver::skim(const Sample* const* streams, std::ptrdiff_t shift)
{
    const auto position = *d_next_look;
    if (!d_skimmer->look(streams, position + shift, position) && position < *d_next_levels) {
        d_next_look = d_skimmer->next_look(position);
        return;
    }
    d_next_look.reset();
    d_read_until = position + d_format.period; // where the correlation is highest, at the latest
    if (const auto start = position - lookback(); start > d_history.end()) {
        d_history.restart(start);
        d_detector.restart();
    }
}

std::int64_t Receiver::position_after(double seconds) const
{
    return d_history.end() + std::llround(seconds * d_format.frame.sample_rate());
}

bool Receiver::can_skim() const
{
    return d_next_levels && !d_is_in_burst && !d_detector.pending() &&
           d_history.end() >= d_read_until;
}

void Receiver::detect()
{
    const auto candidate = d_detector.update(d_history);
    if (!d_detector.last_block_was_finite())
        d_listener.on_nonfinite_samples();
    report_levels();
    if (candidate) {
        consider(*candidate);
        demodulate();
    }
    if (can_skim())
        d_next_look = d_skimmer->next_look(d_history.end());
}

/// A reading needs every sample, so a receiver that skims pauses between two.
void Receiver::report_levels()
{
    if (d_next_levels) {
        if (d_history.end() >= *d_next_levels) {
            d_next_levels.reset();
            d_detector.restart_levels();
        }
    } else if (const auto* levels = d_detector.new_levels()) {
        d_listener.on_levels(*levels);
        if (d_skimmer)
            d_next_levels = position_after(levels_pause);
    }
}

void Receiver::consider(const Candidate& candidate)
{
    if (d_stray_start && candidate.preamble_start < *d_stray_start + 3 * d_format.period)
        return; // the same preamble, as its correlation falls again
    // A window that holds only part of a preamble can match too, just before the true candidate or
    // just after it. Until a header settles the matter, the better match wins.
    const bool has_rival =
        d_lock && candidate.preamble_start < d_lock->start + d_format.lead_in + 2 * d_format.period;
    const bool has_header = d_lock && d_demodulator.has_header();
    const bool overlaps =
        has_header ? candidate.preamble_start < d_demodulator.end() : d_is_in_burst;
    if (has_rival ? has_header : overlaps && candidate.coherence < overlap_coherence)
        return;
    d_detector.condition(candidate, d_trial, d_demodulator.needs_all_antennas());
    const auto lock = d_acquisition.acquire(d_history, candidate, d_trial);
    if (!lock) {
        if (!has_rival && !d_is_in_burst && candidate.coherence > overlap_coherence)
            explain(candidate);
        return;
    }
    const bool collides = has_header && lock->start + d_format.lead_in < d_demodulator.end();
    if ((has_rival || d_is_in_burst) && lock->match <= d_lock->match) {
        if (collides)
            d_demodulator.note_collision();
        return;
    }
    if (collides && d_is_in_burst)
        lose(Loss::collision);
    if (d_skimmer && d_skimmer->can_miss(candidate.coherence))
        d_read_until = position_after(weak_sender_periods * d_format.frame.sounding_period);
    d_lock = lock;
    d_is_in_burst = true;
    d_demodulator.begin(*lock, d_trial);
    if (collides)
        d_demodulator.note_collision();
}

/// Tells of a preamble that was refused only because of its frequency.
void Receiver::explain(const Candidate& candidate)
{
    const auto offset = d_acquisition.find_offset(d_history, candidate, d_trial);
    if (!offset || std::abs(*offset) < two_pi * d_format.max_shift / d_format.period)
        return;
    d_stray_start = candidate.preamble_start;
    d_listener.on_loss({Loss::frequency, candidate.preamble_start - d_format.lead_in, std::nullopt,
                        *offset / two_pi});
}

void Receiver::demodulate()
{
    while (d_is_in_burst && d_history.end() >= d_demodulator.needs()) {
        if (const auto loss = d_demodulator.step(d_history)) {
            d_is_in_burst = false;
            if (!d_demodulator.is_misplaced())
                lose(d_demodulator.has_collided() ? Loss::collision : *loss);
        } else if (d_demodulator.is_finished()) {
            d_is_in_burst = false;
            d_listener.on_burst(d_demodulator.burst());
        }
    }
}

void Receiver::lose(Loss cause)
{
    d_is_in_burst = false;
    d_listener.on_loss(d_demodulator.lost(cause));
}

} // namespace gr::fddcsi::waveform
