// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/detector.h"

namespace gr::fddcsi::waveform
{

/// Tells from a quarter of the samples where a preamble may be, so that the rest stay unread.
///
/// It takes the detector's correlation on one block in each half period. Its threshold is low,
/// since a false alarm costs only the time to read a few periods.
class Skimmer
{
public:
    Skimmer(const BurstFormat& format, int block);

    /// How far before the end of a block a preamble that shows in it can have begun.
    int reach() const { return d_reach; }
    /// Whether a preamble of this coherence might have gone unseen.
    bool can_miss(double coherence) const;
    /// Where the first block to be looked at ends, after `position`.
    std::int64_t next_look(std::int64_t position) const;

    /// Whether the streams may repeat up to `position`, which is their sample `index`.
    bool look(const Sample* const* streams, std::ptrdiff_t index, std::int64_t position);

private:
    Correlation correlate(const Sample* const* streams, std::ptrdiff_t end);

    int d_antennas, d_period, d_block, d_stride, d_reach;
    double d_squared_threshold;
    Samples d_scratch;
    Correlation d_latest;
    std::int64_t d_latest_position = 0;
};

} // namespace gr::fddcsi::waveform
