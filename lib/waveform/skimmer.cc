// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/skimmer.h"

namespace gr::fddcsi::waveform
{
namespace
{

// Noise passes once in 200 looks, and the coherence that it takes is about the detector's own.
constexpr double squared_threshold_deviations = 5.3;
// A preamble this many times over the threshold is missed less than once in a million.
constexpr double sure_ratio = 2.7;

} // namespace

Skimmer::Skimmer(const BurstFormat& format, int block)
    : d_antennas(format.frame.receive_antennas()), d_period(format.period), d_block(block),
      d_stride(d_period / 2), d_reach(3 * d_period + format.frame.cyclic_prefix),
      d_squared_threshold(squared_threshold_deviations / (2 * block) /
                          std::min(d_antennas, independent_antennas)),
      d_scratch(block)
{
}

bool Skimmer::can_miss(double coherence) const
{
    return square(coherence / sure_ratio) < d_squared_threshold;
}

std::int64_t Skimmer::next_look(std::int64_t position) const
{
    return (position / d_stride + 1) * d_stride;
}

bool Skimmer::look(const Sample* const* streams, std::ptrdiff_t index, std::int64_t position)
{
    auto both =
        d_latest_position == position - d_stride ? d_latest : correlate(streams, index - d_stride);
    d_latest = correlate(streams, index);
    d_latest_position = position;
    both += d_latest;
    // Samples that are not finite are for the detector too.
    return !(std::norm(both.product) <= d_squared_threshold * both.now_energy * both.before_energy);
}

Correlation Skimmer::correlate(const Sample* const* streams, std::ptrdiff_t end)
{
    Correlation total;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Sample* now = streams[antenna] + end - d_block;
        total += without_means(
            copy_and_sum(now, now - d_period, d_scratch.data(), d_block, d_stride), d_block);
    }
    return total;
}

} // namespace gr::fddcsi::waveform
