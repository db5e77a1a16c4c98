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

    void restart(std::int64_t position)
    {
        std::fill(d_samples.begin(), d_samples.end(), Sample());
        d_origin = d_end = position;
        d_head = 0;
    }

    /// Where the next samples are to be written, up to the end of the block.
    Sample* head(int antenna) { return &d_samples[antenna * d_stride + d_head]; }

    /// Takes in the `count` samples that have been written at each head.
    void advance(int count)
    {
        // The first block is repeated past the end, so that any block reads in one piece.
        for (int antenna = 0; d_head < d_block && antenna < d_antennas; ++antenna)
            std::copy_n(head(antenna), count, head(antenna) + d_size);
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
