// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/receiver.h"

#include <cmath>

namespace gr::fddcsi::waveform
{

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
        d_history.append(streams, first, count);
        first += count;
        // A burst that ends inside a block is over before the detector speaks, wherever the cut.
        demodulate();
        if (d_history.ends_on_block())
            detect();
    }
}

void Receiver::interrupt()
{
    if (d_is_locked || (d_detector.pending() && lock_on(*d_detector.pending())))
        d_listener.on_loss(Loss::cut);
    d_is_locked = false;
    d_last_start.reset();
    d_history.restart();
    d_detector.restart();
}

void Receiver::detect()
{
    const auto candidate = d_detector.update(d_history);
    if (!d_detector.last_block_was_finite())
        d_listener.on_nonfinite_samples();
    if (candidate && !d_is_locked && lock_on(*candidate))
        demodulate();
}

bool Receiver::lock_on(const Candidate& candidate)
{
    // The correlation's fall, a period after a preamble, looks like a rise.
    if (d_last_start && candidate.preamble_start < *d_last_start + 2 * d_format.period)
        return false;
    d_detector.estimate_dc(candidate.power, d_conditioning.dc);
    d_conditioning.gain = std::ldexp(1.0, -std::ilogb(candidate.power) / 2);
    const auto lock = d_acquisition.acquire(d_history, candidate, d_conditioning);
    if (lock) {
        d_demodulator.begin(*lock, d_conditioning);
        d_last_start = lock->start;
    }
    return d_is_locked = lock.has_value();
}

void Receiver::demodulate()
{
    while (d_is_locked && d_history.end() >= d_demodulator.needs()) {
        const auto loss = d_demodulator.step(d_history);
        d_is_locked = !loss && !d_demodulator.is_finished();
        if (loss)
            d_listener.on_loss(*loss);
        else if (!d_is_locked)
            d_listener.on_burst(d_demodulator.burst());
    }
}

} // namespace gr::fddcsi::waveform
