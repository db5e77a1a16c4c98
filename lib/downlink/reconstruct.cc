// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/rows.h"
#include "downlink/terms.h"

namespace gr::fddcsi::downlink
{

namespace
{

void add_anchor(const Tones& tones, const ArrayShapes& shapes, int block, const Gains& gains,
                const Row& wave, Row& sum)
{
    Block by_degree[degrees]{};
    for (std::size_t kind = 0; kind < kinds.size(); ++kind) {
        Block& part = by_degree[kinds[kind].antenna_degree];
        part = part + broadcast(gains[kind]) * tones.shape(kinds[kind].tone_degree, block);
    }
    for (std::size_t antenna = 0; antenna < wave.size(); ++antenna) {
        const Block gain = by_degree[0] + by_degree[1] * (Lanes{} + shapes[antenna][1]) +
                           by_degree[2] * (Lanes{} + shapes[antenna][2]);
        sum[antenna] = wave[antenna].multiply_add(gain, sum[antenna]);
    }
}

} // namespace

void reconstruct(const Model& model, const Report& report, std::complex<float>* channel)
{
    const Tones tones = Tones::all(model.band);
    const auto shapes = array_shapes(model.band.antennas);
    std::vector<PlaneWave> waves;
    for (Anchor anchor : report.channel.anchors) {
        anchor.per_tone += report.common_delay;
        waves.emplace_back(model, tones, anchor);
    }
    Row wave(shapes.size()), sum(shapes.size());
    simd::dispatch([&](auto) {
        for (int block = 0; block < tones.blocks(); ++block) {
            std::fill(sum.begin(), sum.end(), Block{});
            for (std::size_t anchor = 0; anchor < waves.size(); ++anchor) {
                waves[anchor].write(block, wave);
                add_anchor(tones, shapes, block, report.channel.gains[anchor], wave, sum);
            }
            const int lanes = std::min(block_tones, tones.size() - block * block_tones);
            for (int lane = 0; lane < lanes; ++lane)
                for (const Block& antenna : sum)
                    *channel++ = std::complex<float>(get(antenna, lane));
        }
    });
}

} // namespace gr::fddcsi::downlink
