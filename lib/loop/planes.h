// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fddcsi/terms.h>

#include "model/simd.h"

#include <array>
#include <numeric>

namespace gr::fddcsi::loop
{

/// Up to a whole number of the widest vectors.
inline int padded(int count)
{
    return (count + 7) / 8 * 8;
}

inline double sum_of_squares(const float* values, std::size_t count)
{
    return simd::dispatch([&](auto) {
        std::array<double, 16> sums{};
        std::size_t index = 0;
        for (; index + sums.size() <= count; index += sums.size())
            for (std::size_t lane = 0; lane < sums.size(); ++lane)
                sums[lane] += double(values[index + lane]) * values[index + lane];
        for (; index < count; ++index)
            sums[0] += double(values[index]) * values[index];
        return std::accumulate(sums.begin(), sums.end(), 0.0);
    });
}

/// A channel laid out for SIMD: for each antenna, its tones' real and then imaginary parts.
class Planes
{
public:
    explicit Planes(const TermLayout& layout)
        : d_layout(layout), d_stride(padded(layout.tones())), d_values(storage())
    {
        d_values.resize(2 * std::size_t(d_stride) * layout.antennas());
    }

    void clear() { std::fill(d_values.begin(), d_values.end(), 0); }
    int stride() const { return d_stride; }
    float* antenna(int index) const { return &d_values[2 * std::size_t(d_stride) * index]; }

    double energy_of(const Sample* channel) const
    {
        const std::size_t row = 2 * d_layout.antennas();
        const auto& mask = d_layout.mask;
        double energy = 0;
        for (auto end = mask.begin(); end != mask.end();) {
            const auto first = std::find(end, mask.end(), 1);
            end = std::find(first, mask.end(), 0);
            const float* parts =
                reinterpret_cast<const float*>(channel) + (first - mask.begin()) * row;
            energy += sum_of_squares(parts, (end - first) * row);
        }
        return energy;
    }

    void read(const Sample* channel, float scale)
    {
        for_each_cell([=, stride = d_stride](std::size_t cell, float* value) {
            value[0] = channel[cell].real() * scale;
            value[stride] = channel[cell].imag() * scale;
        });
        clear_masked_tones();
    }

    void write(Sample* channel) const
    {
        for_each_cell([=, stride = d_stride](std::size_t cell, const float* value) {
            channel[cell] = {value[0], value[stride]};
        });
    }

    void clear_masked_tones()
    {
        for (int tone = 0; tone < d_stride; ++tone)
            if (tone >= d_layout.tones() || !d_layout.mask[tone])
                for (int index = 0; index < d_layout.antennas(); ++index)
                    antenna(index)[tone] = antenna(index)[tone + d_stride] = 0;
    }

private:
    /// A thread works on one channel at a time, and fresh pages would cost more than the sums.
    static std::vector<float>& storage()
    {
        thread_local std::vector<float> values;
        return values;
    }

    template <typename Visit>
    void for_each_cell(const Visit& visit) const
    {
        constexpr int cached_tones = 64;
        const int tones = d_layout.tones(), antennas = d_layout.antennas();
        for (int first = 0; first < tones; first += cached_tones)
            for (int index = 0; index < antennas; ++index) {
                float* values = antenna(index);
                for (int tone = first; tone < std::min(first + cached_tones, tones); ++tone)
                    visit(std::size_t(tone) * antennas + index, values + tone);
            }
    }

    const TermLayout& d_layout;
    int d_stride;
    std::vector<float>& d_values;
};

} // namespace gr::fddcsi::loop
