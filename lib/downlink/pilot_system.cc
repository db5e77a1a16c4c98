// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/pilot_system.h"

namespace gr::fddcsi::downlink
{

namespace
{

/// The triangular factor R of each tone's [repeat, antenna] weights W. It has only a row for each
/// antenna, yet gives the same Gram matrix, since Rᴴ · R = Wᴴ · W.
Row fold(Row weights, std::size_t repeats, std::size_t antennas)
{
    const std::size_t blocks = weights.size() / repeats / antennas;
    Row folded(blocks * antennas * antennas);
    for (std::size_t block = 0; block < blocks; ++block) {
        Block* const first = &weights[block * repeats * antennas];
        Block* const end = first + repeats * antennas;
        for (std::size_t row = 0; row < antennas; ++row) {
            Lanes scale{};
            for (const Block* pilot = first; pilot != end; pilot += antennas)
                scale += pilot[row].norm();
            for (int lane = 0; lane < block_tones; ++lane)
                scale[lane] = scale[lane] > 0 ? 1 / std::sqrt(scale[lane]) : 0;
            for (std::size_t column = antennas; column-- > row;) {
                Block& entry = folded[(block * antennas + row) * antennas + column];
                for (const Block* pilot = first; pilot != end; pilot += antennas)
                    entry = add_matched(entry, pilot[row] * scale, pilot[column]);
                for (Block* pilot = first; pilot != end; pilot += antennas)
                    pilot[column] = pilot[column] - pilot[row] * scale * entry;
            }
        }
    }
    return folded;
}

} // namespace

PilotSystem::PilotSystem(const Model& model, const PilotGrid& grid,
                         const std::complex<float>* weights, const Complex* received, double scale)
    : d_model(model), d_tones(model.band, grid.tones), d_repeats(grid.repeats),
      d_symbols(grid.symbols), d_received(static_cast<std::size_t>(d_repeats) * d_tones.blocks())
{
    const std::size_t antennas = model.band.antennas;
    d_weights.resize(d_received.size() * antennas);
    for (int repeat = 0; repeat < d_repeats; ++repeat)
        for (int tone = 0; tone < d_tones.size(); ++tone) {
            const int block = tone / block_tones, lane = tone % block_tones;
            set(d_received[repeat * d_tones.blocks() + block], lane, scale * *received++);
            Block* target = &d_weights[(block * d_repeats + repeat) * antennas];
            for (std::size_t antenna = 0; antenna < antennas; ++antenna)
                set(target[antenna], lane, *weights++);
        }
    if (d_repeats >= 2 * model.band.antennas)
        d_folded_weights = fold(d_weights, d_repeats, antennas);
}

void PilotSystem::add(const std::vector<Anchor>& anchors, const std::vector<Term>& terms)
{
    std::vector<int> antenna_degrees(anchors.size()), first_response(anchors.size());
    for (const Term& term : terms)
        antenna_degrees[term.anchor] =
            std::max(antenna_degrees[term.anchor], kinds[term.kind].antenna_degree + 1);
    const std::size_t old_responses = d_responses.size();
    for (std::size_t anchor = 0; anchor < anchors.size(); ++anchor) {
        first_response[anchor] = static_cast<int>(d_responses.size());
        if (antenna_degrees[anchor])
            add_responses(anchors[anchor], antenna_degrees[anchor]);
    }
    for (const Term& term : terms) {
        const Kind& kind = kinds[term.kind];
        d_response_of.push_back(first_response[term.anchor] + kind.antenna_degree);
        d_responses[d_response_of.back()].term[kind.tone_degree] = static_cast<int>(d_terms.size());

        d_terms.push_back(term);
    }
    extend_gram(old_responses);
}

void PilotSystem::add_responses(const Anchor& anchor, int antenna_degrees)
{
    const PlaneWave plane_wave(d_model, d_tones, anchor);
    auto pilots = respond(plane_wave, d_weights, antenna_degrees);
    auto folded = respond(plane_wave, d_folded_weights, antenna_degrees);
    for (int degree = 0; degree < antenna_degrees; ++degree)
        d_responses.push_back({std::move(pilots[degree]), std::move(folded[degree])});
}

std::array<Row, degrees> PilotSystem::respond(const PlaneWave& plane_wave, const Row& weights,
                                              int antenna_degrees) const
{
    std::array<Row, degrees> responses;
    if (weights.empty())
        return responses;
    const auto shapes = array_shapes(d_model.band.antennas);
    const int blocks = d_tones.blocks(), repeats = weights.size() / shapes.size() / blocks;
    for (int degree = 0; degree < antenna_degrees; ++degree)
        responses[degree].resize(weights.size() / shapes.size());
    Row wave(shapes.size());
    simd::dispatch([&](auto) {
        const Block* weight = weights.data();
        for (int block = 0; block < blocks; ++block) {
            plane_wave.write(block, wave);
            for (int repeat = 0; repeat < repeats; ++repeat) {
                Block sums[degrees]{};
                for (std::size_t antenna = 0; antenna < wave.size(); ++antenna) {
                    const Block sent = wave[antenna] * *weight++;
                    sums[0] = sums[0] + sent;
                    sums[1] = sums[1] + sent * (Lanes{} + shapes[antenna][1]);
                    sums[2] = sums[2] + sent * (Lanes{} + shapes[antenna][2]);
                }
                for (int degree = 0; degree < degrees; ++degree)
                    if (degree < antenna_degrees)
                        responses[degree][repeat * blocks + block] = sums[degree];
            }
        }
    });
    return responses;
}

void PilotSystem::extend_gram(std::size_t first_response)
{
    d_gram.conservativeResize(d_terms.size(), d_terms.size());
    for (std::size_t newer = first_response; newer < d_responses.size(); ++newer)
        for (std::size_t older = 0; older <= newer; ++older) {
            const Response &left = d_responses[newer], &right = d_responses[older];
            const auto products = d_folded_weights.empty()
                                      ? d_tones.correlate(left.pilots, right.pilots)
                                      : d_tones.correlate(left.folded, right.folded);
            for (int a = 0; a < degrees; ++a)
                for (int b = 0; b < degrees; ++b)
                    if (left.term[a] >= 0 && right.term[b] >= 0) {
                        d_gram(left.term[a], right.term[b]) = products[a][b];
                        d_gram(right.term[b], left.term[a]) = std::conj(products[a][b]);
                    }
        }
}

void PilotSystem::remove_delay(double per_tone)
{
    const Row ramp = d_tones.ramp(0, -per_tone);
    for (std::size_t first = 0; first < d_received.size(); first += ramp.size())
        for (std::size_t block = 0; block < ramp.size(); ++block)
            d_received[first + block] = d_received[first + block] * ramp[block];
}

template <typename Visit>
void PilotSystem::for_each_pilot(Visit visit) const
{
    const int per_symbol = pilots() / d_symbols;
    for (int symbol = 0; symbol < d_symbols; ++symbol) {
        const int repeat = symbol * per_symbol / d_tones.size();
        const int first = symbol * per_symbol % d_tones.size();
        for (int tone = first; tone < first + per_symbol; ++tone)
            visit(symbol, repeat * d_tones.blocks() + tone / block_tones, tone % block_tones);
    }
}

void PilotSystem::remove_drift(double per_symbol)
{
    Vector back(d_symbols);
    for (int symbol = 0; symbol < d_symbols; ++symbol)
        back[symbol] = std::polar(1.0, -2 * M_PI * per_symbol * symbol);
    for_each_pilot([&](int symbol, int index, int lane) {
        set(d_received[index], lane, get(d_received[index], lane) * back[symbol]);
    });
}

Vector PilotSystem::matched_symbols(int term) const
{
    const Row& response = d_responses[d_response_of[term]].pilots;
    Vector sums = Vector::Zero(d_symbols);
    if (d_symbols == d_repeats) { // Each symbol is then made of whole blocks.
        simd::dispatch([&](auto) {
            for (int symbol = 0, index = 0; symbol < d_symbols; ++symbol) {
                Block sum{};
                for (const int end = index + d_tones.blocks(); index < end; ++index)
                    sum = add_matched(sum, response[index], d_received[index]);
                sums[symbol] = total(sum);
            }
        });
        return sums;
    }
    for_each_pilot([&](int symbol, int index, int lane) {
        sums[symbol] += std::conj(get(response[index], lane)) * get(d_received[index], lane);
    });
    return sums;
}

Vector PilotSystem::matched() const
{
    Vector matched(d_terms.size());
    for (const Response& response : d_responses) {
        const auto sums = d_tones.correlate(response.pilots, d_received);
        for (int degree = 0; degree < degrees; ++degree)
            if (response.term[degree] >= 0)
                matched[response.term[degree]] = sums[degree][0];
    }
    return matched;
}

Row PilotSystem::matched_tones(int term) const
{
    const Row& response = d_responses[d_response_of[term]].pilots;
    Row sums(d_tones.blocks());
    simd::dispatch([&](auto) {
        for (std::size_t index = 0; index < response.size();)
            for (Block& sum : sums) {
                sum = add_matched(sum, response[index], d_received[index]);
                ++index;
            }
    });
    return sums;
}

std::vector<Row> PilotSystem::residual_by_antenna(const Vector& gains) const
{
    const std::size_t blocks = d_tones.blocks();
    Row residual = d_received;
    std::vector<Row> antennas(d_model.band.antennas, Row(blocks));
    simd::dispatch([&](auto) {
        for (const Response& response : d_responses)
            for (std::size_t block = 0; block < blocks; ++block) {
                Block gain{};
                for (int degree = 0; degree < degrees; ++degree)
                    if (const int term = response.term[degree]; term >= 0)
                        gain = gain - broadcast(gains[term]) * d_tones.shape(degree, block);
                for (std::size_t index = block; index < residual.size(); index += blocks)
                    residual[index] = response.pilots[index].multiply_add(gain, residual[index]);
            }
        const Block* weight = d_weights.data();
        for (std::size_t block = 0; block < blocks; ++block)
            for (std::size_t index = block; index < residual.size(); index += blocks)
                for (Row& antenna : antennas)
                    antenna[block] = add_matched(antenna[block], *weight++, residual[index]);
    });
    return antennas;
}

} // namespace gr::fddcsi::downlink
