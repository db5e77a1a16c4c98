// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/rows.h"

namespace gr::fddcsi::downlink
{

void reconstruct(const Model& model, const Report& report, std::complex<float>* channel)
{
    const Tones tones = Tones::all(model.band);
    const auto shapes = array_shapes(model.band.antennas);
    std::vector<PathResponse> responses;
    for (Path path : report.channel.paths) {
        path.delay += report.common_delay;
        responses.emplace_back(model, tones, path);
    }
    Row sum(shapes.size());
    simd::dispatch([&](auto) {
        for (int block = 0; block < tones.blocks(); ++block) {
            std::fill(sum.begin(), sum.end(), Block{});
            for (std::size_t path = 0; path < responses.size(); ++path)
                responses[path].add(tones, shapes, block, report.channel.gains[path], sum);
            const int lanes = std::min(block_lanes, tones.size() - block * block_lanes);
            for (int lane = 0; lane < lanes; ++lane)
                for (const Block& antenna : sum)
                    *channel++ = std::complex<float>(get(antenna, lane));
        }
    });
}

} // namespace gr::fddcsi::downlink
