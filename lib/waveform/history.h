// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/aligned_vector.h"
#include "waveform/kernels.h"

#include <algorithm>
#include <cstdint>

namespace gr::fddcsi::waveform
{

/// The latest samples of each antenna, in a ring of whole blocks. Positions count from the start of
/// the stream; what lies before the last `restart` reads as zero.
class History
{
public:
    History(int antennas, int block, int least_samples)
        : d_antennas(antennas), d_block(block), d_size((least_samples / block + 1) * block),
          d_stride(d_size + block), d_samples(antennas * d_stride)
    {
    }

    int antennas() const { return d_antennas; }
    std::int64_t origin() const { return d_origin; }
    std::int64_t end() const { return d_end; }
    int left_in_block() const { return d_block - d_head % d_block; }
    bool ends_on_block() const { return d_head % d_block == 0; }

    void restart()
    {
        std::fill(d_samples.begin(), d_samples.end(), Sample());
        d_origin = d_end;
        d_head = 0;
    }

    /// `count` is at most `left_in_block()`.
    void append(const Sample* const* streams, std::size_t offset, int count)
    {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            Sample* head = &d_samples[antenna * d_stride + d_head];
            std::copy_n(streams[antenna] + offset, count, head);
            // Another core wrote the stream, so it is far away; and it is read only once.
            for (int next = count; next < 2 * count; next += 8)
                __builtin_prefetch(streams[antenna] + offset + next, 0, 0);
            // The first block is repeated past the end, so that any block reads in one piece.
            if (d_head < d_block)
                std::copy_n(head, count, head + d_size);
        }
        d_end += count;
        d_head = d_head + count == d_size ? 0 : d_head + count;
    }

    /// A block can be read from here.
    const Sample* at(int antenna, std::int64_t position) const
    {
        return &d_samples[antenna * d_stride + index(position)];
    }

    /// Calls visit(samples, done, count) until `total` samples are done.
    template <typename Visit>
    void for_each_piece(int antenna, std::int64_t position, int total, Visit visit) const
    {
        const int first = std::min(total, d_size - index(position));
        visit(at(antenna, position), 0, first);
        if (first < total)
            visit(&d_samples[antenna * d_stride], first, total - first);
    }

private:
    int index(std::int64_t position) const
    {
        const int age = std::clamp<std::int64_t>(d_end - position, 0, d_size);
        return d_head < age ? d_head - age + d_size : d_head - age;
    }

    int d_antennas, d_block, d_size;
    std::size_t d_stride;
    AlignedVector<Sample> d_samples;
    std::int64_t d_origin = 0, d_end = 0;
    int d_head = 0;
};

} // namespace gr::fddcsi::waveform
