// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/receiver.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Inside a burst, the cyclic prefixes alone repeat with a coherence of an eighth or so.
constexpr double overlap_coherence = 0.2;

} // namespace

Receiver::Receiver(const Frame& frame, Listener& listener)
    : d_format(frame), d_listener(listener), d_detector(d_format),
      d_history(frame.receive_antennas(), d_detector.block(), d_detector.reach()),
      d_acquisition(d_format), d_demodulator(d_format)
{
}

void Receiver::push(const Sample* const* streams, std::size_t first, std::size_t last)
{
    while (first < last) {
        const int count = std::min<std::size_t>(last - first, d_history.left_in_block());
        d_detector.take(d_history, streams, first, count);
        first += count;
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
    d_history.restart();
    d_detector.restart();
}

void Receiver::detect()
{
    const auto candidate = d_detector.update(d_history);
    if (!d_detector.last_block_was_finite())
        d_listener.on_nonfinite_samples();
    if (const auto* levels = d_detector.new_levels())
        d_listener.on_levels(*levels);
    if (candidate) {
        consider(*candidate);
        demodulate();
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
