// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/delay_grid.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace gr::fddcsi::downlink
{

Fft& shared_fft(int size)
{
    constexpr std::size_t most_kept = 16;
    thread_local std::map<int, Fft> kept;
    if (kept.size() >= most_kept && !kept.count(size))
        kept.clear();
    return kept.try_emplace(size, size, Fft::Direction::inverse).first->second;
}

double peak_offset(double before, double middle, double after)
{
    const double curvature = 2 * middle - before - after;
    return curvature > 0 ? std::clamp((after - before) / (2 * curvature), -0.5, 0.5) : 0;
}

DelayGrid::DelayGrid(const Tones& tones, int oversampling)
{
    for (int tone = 0; tone < tones.size(); ++tone)
        d_slots.push_back(tones.subcarrier(tone));
    const int first = *std::min_element(d_slots.begin(), d_slots.end());
    for (const int slot : d_slots)
        if (!d_stride || (slot - first) % d_stride)
            d_stride = std::gcd(d_stride, slot - first);
    d_stride = std::max(d_stride, 1);
    for (int& slot : d_slots)
        slot = (slot - first) / d_stride;
    const int span = *std::max_element(d_slots.begin(), d_slots.end()) + 1;
    d_size = Fft::fast_size(oversampling * span);
    d_resolution = period() / span;
}

const std::complex<float>* DelayGrid::transform(const Row& row) const
{
    Fft& fft = shared_fft(d_size);
    std::fill_n(fft.input(), d_size, 0);
    for (std::size_t tone = 0; tone < d_slots.size(); ++tone)
        fft.input()[d_slots[tone]] +=
            std::complex<float>(get(row[tone / block_lanes], tone % block_lanes));
    fft.execute();
    return fft.output();
}

} // namespace gr::fddcsi::downlink
