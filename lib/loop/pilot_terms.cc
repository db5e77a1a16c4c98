// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/terms.h>

#include "loop/planes.h"
#include "loop/timing.h"

namespace gr::fddcsi::loop
{

class PilotTerms::HeardPilots : public Burst
{
public:
    HeardPilots(const PilotTerms& terms, const Sample* received)
        : d_terms(terms), d_received(received)
    {
    }

    void match(int path, int kind, float* tones) const override
    {
        const float* term = d_terms.row(path * int(d_terms.d_layout->kinds.size()) + kind);
        const int stride = padded(d_terms.pilots()), apart = padded(d_terms.d_layout->tones());
        for (int pilot = 0; pilot < d_terms.pilots(); ++pilot) {
            const Sample value = Sample(term[pilot], -term[pilot + stride]) * d_received[pilot];
            tones[d_terms.d_tones[pilot]] += value.real();
            tones[d_terms.d_tones[pilot] + apart] += value.imag();
        }
    }

    void correlate(double timing, Derivatives& result) const override
    {
        const int stride = padded(d_terms.pilots());
        const std::vector<float> retimed = at_timing(timing);
        simd::dispatch([&](auto tag) {
            using V = simd::VectorOf<decltype(tag)>;
            using Lanes = simd::Complex<V>;
            for (int term = 0; term < d_terms.size(); ++term) {
                const float* values = d_terms.row(term);
                std::array<Lanes, 3> sums{};
                for (int pilot = 0; pilot < stride; pilot += simd::lanes<V>) {
                    const V x = simd::load<V>(&d_terms.d_ramp[pilot]);
                    const Lanes product = Lanes::load(values + pilot, stride).conj() *
                                          Lanes::load(&retimed[pilot], stride);
                    sums[0] = sums[0] + product;
                    sums[1] = sums[1] + product * x;
                    sums[2] = sums[2] + product * (x * x);
                }
                for (int order = 0; order < 3; ++order)
                    result[order][term] = sums[order].total();
            }
        });
    }

private:
    /// The pilots times exp(jθx), as real and then imaginary parts.
    std::vector<float> at_timing(double timing) const
    {
        // A tone's turn is that of its block of tones, times that of its place in the block.
        constexpr int block = 32;
        const TermLayout& layout = *d_terms.d_layout;
        std::vector<Sample> turns(block + layout.tones() / block + 1);
        const Complex per_tone = std::polar(1.0, timing * layout.rise());
        Complex within = 1, start = std::polar(1.0, timing * layout.tone_ramp[0]);
        for (int place = 0; place < block; ++place, within *= per_tone)
            turns[place] = Sample(within);
        for (std::size_t index = block; index < turns.size(); ++index, start *= within)
            turns[index] = Sample(start);

        const int stride = padded(d_terms.pilots());
        std::vector<float> parts(2 * stride);
        for (int pilot = 0; pilot < d_terms.pilots(); ++pilot) {
            const unsigned tone = d_terms.d_tones[pilot];
            const Sample value =
                d_received[pilot] * turns[tone % block] * turns[block + tone / block];
            parts[pilot] = value.real();
            parts[pilot + stride] = value.imag();
        }
        return parts;
    }

    const PilotTerms& d_terms;
    const Sample* d_received;
};

PilotTerms::PilotTerms(std::shared_ptr<const TermLayout> layout, std::vector<int> tones, int paths,
                       const Sample* heard)
    : d_layout(std::move(layout)), d_tones(std::move(tones)), d_paths(paths),
      d_ramp(padded(pilots())), d_rows(std::size_t(2) * size() * padded(pilots()))
{
    for (int pilot = 0; pilot < pilots(); ++pilot)
        d_ramp[pilot] = d_layout->tone_ramp.at(d_tones[pilot]);
    const std::size_t stride = d_ramp.size();
    for (int term = 0; term < size(); ++term)
        for (int pilot = 0; pilot < pilots(); ++pilot, ++heard) {
            d_rows[2 * stride * term + pilot] = heard->real();
            d_rows[2 * stride * term + pilot + stride] = heard->imag();
        }
}

Alignment PilotTerms::align(const Sample* received, const TimingHints& hints, Complex* scores) const
{
    Alignment found = find_timing(*d_layout, d_paths, HeardPilots(*this, received), hints, scores);
    found.energy = sum_of_squares(reinterpret_cast<const float*>(received), 2 * d_tones.size());
    return found;
}

} // namespace gr::fddcsi::loop
