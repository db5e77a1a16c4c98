// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/rows.h"

#include <cmath>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// The power expected of a path's slope across the array, over its own.
constexpr double difference_beam_power = 0.01;
// In units of the noise in one uplink gain: the spread that a lone path may have unnoticed.
constexpr double unnoticed_spread = 3;
// Both ends must stop at the same round, so there is no test for convergence.
constexpr int sharing_rounds = 6;

/// The share of the power that goes everywhere, so that the user hears unannounced paths.
/// A small array gives up little for it, since its beams are wide anyway.
double broadcast_share(int antennas)
{
    return 0.12 + 0.6 / antennas;
}

/// The same endless sequence of QPSK blocks on every machine (SplitMix64).
class Scrambler
{
public:
    Scrambler()
    {
        for (int bits = 0; bits < 16; ++bits)
            for (int lane = 0; lane < block_lanes; ++lane)
                d_signs[bits][lane] = bits >> lane & 1 ? -1 : 1;
    }

    Block next()
    {
        if (d_left == 0) {
            d_bits = d_state += 0x9e3779b97f4a7c15;
            d_bits = (d_bits ^ d_bits >> 30) * 0xbf58476d1ce4e5b9;
            d_bits = (d_bits ^ d_bits >> 27) * 0x94d049bb133111eb;
            d_bits ^= d_bits >> 31;
            d_left = 8;
        }
        const Block block{d_signs[d_bits & 15], d_signs[d_bits >> 4 & 15]};
        d_bits >>= 8;
        --d_left;
        return block;
    }

private:
    AlignedVector<Lanes> d_signs = AlignedVector<Lanes>(16);
    std::uint64_t d_state = 0, d_bits = 0;
    int d_left = 0;
};

/// Any real spread makes the uplink find more paths at about the same delay. This is their share
/// of the power, with what it could have overlooked; `total` is all the paths' power.
double most_spread(const Model& model, const Path& path, double total)
{
    const Band& band = model.band;
    double spread =
        unnoticed_spread / (model.snr * band.subcarriers * band.antennas) + model.unannounced;
    for (const Path& other : model.paths) {
        const double apart = (other.delay - path.delay) * band.subcarriers;
        if (&other != &path)
            spread += std::exp2(-other.level - apart * apart * M_LOG2E) / total;
    }
    return spread;
}

/// The amplitudes of each path's sum and difference beams. Each round moves power to the beams
/// that lower the expected error most; all of it is smooth, so rounding cannot tip a choice.
std::vector<double> beam_amplitudes(const Model& model, double pilots)
{
    const int antennas = model.band.antennas;
    const std::size_t paths = model.paths.size(), beams = 2 * paths;
    const double broadcast = broadcast_share(antennas);
    const auto shapes = array_shapes(antennas);
    std::vector<std::vector<Complex>> directions;
    double sum = 0;
    for (const Path& path : model.paths) {
        directions.push_back(steering(antennas, path.direction));
        sum += std::exp2(-path.level);
    }
    std::vector<double> overlap(beams * beams), prior(beams);
    for (std::size_t left = 0; left < paths; ++left) {
        prior[2 * left] = std::exp2(-model.paths[left].level) / sum;
        prior[2 * left + 1] = 1 / (1 / (prior[2 * left] * difference_beam_power) +
                                   1 / most_spread(model, model.paths[left], sum));
        for (std::size_t right = 0; right <= left; ++right) {
            const auto products = correlate(shapes, directions[left], directions[right]);
            for (int a = 0; a < 2; ++a)
                for (int b = 0; b < 2; ++b)
                    overlap[(2 * left + a) * beams + 2 * right + b] =
                        overlap[(2 * right + b) * beams + 2 * left + a] = std::norm(products(a, b));
        }
    }
    const auto through_overlap = [&](const std::vector<double>& values, std::size_t beam) {
        return std::inner_product(values.begin(), values.end(), &overlap[beam * beams], 0.0);
    };

    std::vector<double> share(beams, 1.0 / beams), worth(beams);
    for (int round = 0; round < sharing_rounds; ++round) {
        for (std::size_t beam = 0; beam < beams; ++beam) {
            const double gain =
                antennas * (1 - broadcast) * through_overlap(share, beam) + broadcast;
            const double error = 1 / (1 / prior[beam] + pilots * model.snr * gain);
            worth[beam] = error * error;
        }
        for (std::size_t beam = 0; beam < beams; ++beam)
            share[beam] *= std::sqrt(through_overlap(worth, beam));
        const double scale = 1 / std::accumulate(share.begin(), share.end(), 0.0);
        for (double& value : share)
            value *= scale;
    }
    for (double& value : share)
        value = std::sqrt(value * (1 - broadcast));
    return share;
}

/// Writes the lanes of one block of pilots that are not padding, at unit norm.
void write_normalised(const Block* antennas, int count, int pilots, std::complex<float>* weights)
{
    Lanes power = Lanes{} + 1e-12;
    for (int antenna = 0; antenna < count; ++antenna)
        power += antennas[antenna].norm();
    for (int lane = 0; lane < pilots; ++lane) {
        const double scale = 1 / std::sqrt(power[lane]);
        for (int antenna = 0; antenna < count; ++antenna)
            *weights++ = std::complex<float>(get(antennas[antenna], lane) * scale);
    }
}

/// Each pilot is a pseudo-random mix of all the beams.
class MixedBeams
{
public:
    MixedBeams(const Model& model, const PilotGrid& grid,
               const std::vector<PathResponse>& responses)
        : d_responses(responses), d_amplitudes(beam_amplitudes(model, grid.size())),
          d_shapes(array_shapes(model.band.antennas)), d_response(model.band.antennas)
    {
    }

    void operator()(int block, Row& pilots)
    {
        const std::size_t antennas = d_response.size();
        const Lanes everywhere = broadcast(std::sqrt(broadcast_share(antennas)));
        for (Block& weight : pilots)
            weight = d_scrambler.next() * everywhere;
        for (std::size_t path = 0; path < d_responses.size(); ++path) {
            d_responses[path].write(block, d_response.data());
            for (std::size_t first = 0; first < pilots.size(); first += antennas) {
                const Block sum = d_scrambler.next() * broadcast(d_amplitudes[2 * path]);
                const Block difference = d_scrambler.next() * broadcast(d_amplitudes[2 * path + 1]);
                for (std::size_t antenna = 0; antenna < antennas; ++antenna)
                    pilots[first + antenna] =
                        add_matched(pilots[first + antenna], d_response[antenna],
                                    sum + difference * broadcast(d_shapes[antenna][1]));
            }
        }
    }

private:
    const std::vector<PathResponse>& d_responses;
    std::vector<double> d_amplitudes;
    ArrayShapes d_shapes;
    Row d_response;
    Scrambler d_scrambler;
};

/// The paper's: a beam for each symbol or, if there is one symbol, the beams in turn on its tones.
void single_beams(const std::vector<PathResponse>& responses, int repeats, int block, Row& pilots)
{
    Row response(pilots.size() / repeats);
    for (int repeat = 0; repeat < repeats; ++repeat)
        for (int lane = 0; lane < block_lanes; ++lane) {
            const int beam = repeats > 1 ? repeat : block * block_lanes + lane;
            responses[beam % responses.size()].write(block, response.data());
            for (std::size_t antenna = 0; antenna < response.size(); ++antenna)
                set(pilots[repeat * response.size() + antenna], lane,
                    std::conj(get(response[antenna], lane)));
        }
}

template <typename Beams>
void write_weights(const PilotGrid& grid, int antennas, Beams beams, std::complex<float>* weights)
{
    Row pilots(static_cast<std::size_t>(grid.repeats) * antennas);
    const int tones = static_cast<int>(grid.tones.size());
    simd::dispatch([&](auto) {
        for (int tone = 0; tone < tones; tone += block_lanes) {
            beams(tone / block_lanes, pilots);
            for (std::size_t repeat = 0; repeat < pilots.size() / antennas; ++repeat)
                write_normalised(&pilots[repeat * antennas], antennas,
                                 std::min(block_lanes, tones - tone),
                                 weights + (repeat * tones + tone) * antennas);
        }
    });
}

} // namespace

void pilot_weights(const Model& model, const PilotGrid& grid, std::complex<float>* weights)
{
    const int antennas = model.band.antennas;
    if (antennas == 1 || model.paths.empty()) {
        std::fill_n(weights, grid.size() * antennas, 1 / std::sqrt(1.0f * antennas));
        return;
    }
    const Tones tones(model.band, grid.tones);
    std::vector<PathResponse> responses;
    for (const Path& path : model.paths)
        responses.emplace_back(model, tones, Path{0, path.direction});
    const auto published = [&](int block, Row& pilots) {
        single_beams(responses, grid.repeats, block, pilots);
    };
    if (model.published)
        write_weights(grid, antennas, published, weights);
    else
        write_weights(grid, antennas, MixedBeams(model, grid, responses), weights);
}

} // namespace gr::fddcsi::downlink
