// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/pilot_system.h"

#include "downlink/version1/basis.h"

namespace gr::fddcsi::downlink
{

namespace
{

// This many pilots give a term's energy to about 10%, which is ample for ranking it.
constexpr int sampled_rows = 100;
// The Gram matrix's time grows as its rows times the square of its columns. This allows all the
// columns of 36 paths on 32 symbols of 300 pilots.
constexpr double most_gram_work = 9600.0 * 108 * 108;

/// Adds a pilot, times the conjugate of each antenna's weight, to that antenna's sum.
void add_matched_weights(Block* sums, const Block* weights, Block pilot, int antennas)
{
    for (int antenna = 0; antenna < antennas; ++antenna)
        sums[antenna] = add_matched(sums[antenna], weights[antenna], pilot);
}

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
            for (int lane = 0; lane < block_lanes; ++lane)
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
    : d_model(model), d_tones(model.band, grid.tones), d_shapes(array_shapes(model.band.antennas)),
      d_antennas(model.band.antennas), d_repeats(grid.repeats), d_symbols(grid.symbols),
      d_received(static_cast<std::size_t>(d_repeats) * d_tones.blocks())
{
    d_weights.resize(d_received.size() * d_antennas);
    for (int repeat = 0; repeat < d_repeats; ++repeat)
        for (int tone = 0; tone < d_tones.size(); ++tone) {
            const std::size_t index = tone / block_lanes * d_repeats + repeat;
            set(d_received[index], tone % block_lanes, scale * *received++);
            for (int antenna = 0; antenna < d_antennas; ++antenna)
                set(d_weights[index * d_antennas + antenna], tone % block_lanes, *weights++);
        }
    if (d_repeats >= 2 * d_antennas)
        d_folded = simd::dispatch([&](auto) { return fold(d_weights, d_repeats, d_antennas); });
    match_antennas();
}

void PilotSystem::match_antennas()
{
    d_by_antenna.assign(static_cast<std::size_t>(d_tones.blocks()) * d_antennas, Block{});
    simd::dispatch([&](auto) {
        for (std::size_t index = 0; index < d_received.size(); ++index)
            add_matched_weights(&d_by_antenna[index / d_repeats * d_antennas],
                                &d_weights[index * d_antennas], d_received[index], d_antennas);
    });
}

void PilotSystem::add(const std::vector<Path>& paths, const std::vector<Term>& terms)
{
    for (const Path& path : paths) {
        d_paths.push_back(path);
        d_responses.emplace_back(d_model, d_tones, path);
        d_column_of.push_back({-1, -1, -1});
    }
    d_terms.insert(d_terms.end(), terms.begin(), terms.end());
    measure_energies(d_terms.size() - terms.size());
}

void PilotSystem::measure_energies(std::size_t first_term)
{
    const int rows = gram_weights().size() / d_antennas / d_tones.blocks();
    const int stride = std::max(rows * d_tones.size() / sampled_rows, 1);
    int sampled_tones = 0;
    for (int tone = 0; tone < d_tones.size(); tone += stride * block_lanes)
        sampled_tones += std::min(block_lanes, d_tones.size() - tone);

    // The shapes across tones have unit power, so a term has about the energy of its column.
    std::vector<Column> columns;
    std::vector<int> places, place_of(d_paths.size() * degrees, -1);
    for (std::size_t term = first_term; term < d_terms.size(); ++term) {
        const Column column{d_terms[term].path, kinds[d_terms[term].kind].antenna_degree};
        int& place = place_of[column.path * degrees + column.antenna_degree];
        if (place < 0) {
            place = static_cast<int>(columns.size());
            columns.push_back(column);
        }
        places.push_back(place);
    }
    const std::vector<Row> samples = form(columns, stride);
    d_energies.conservativeResize(d_terms.size());
    for (std::size_t index = 0; index < places.size(); ++index) {
        const Row& sample = samples[places[index]];
        d_energies[first_term + index] =
            inner(sample, sample).real() * d_tones.size() / sampled_tones;
    }
}

std::vector<Row> PilotSystem::form(const std::vector<Column>& columns, int stride) const
{
    const Row& weights = gram_weights();
    const std::size_t blocks = d_tones.blocks(), rows = weights.size() / d_antennas / blocks;
    std::vector<Row> formed(columns.size());
    for (Row& column : formed)
        column.resize((blocks + stride - 1) / stride * rows);
    Row response(d_antennas), beam(d_antennas);
    simd::dispatch([&](auto) {
        // A block's weights stay in the cache while every column takes its turn.
        for (std::size_t block = 0; block < blocks; block += stride)
            for (std::size_t index = 0; index < columns.size(); ++index) {
                const auto [path, degree] = columns[index];
                if (!index || path != columns[index - 1].path)
                    d_responses[path].write(block, response.data());
                for (int antenna = 0; antenna < d_antennas; ++antenna)
                    beam[antenna] = response[antenna].conj() * broadcast(d_shapes[antenna][degree]);
                Block* const target = &formed[index][block / stride * rows];
                for (std::size_t row = 0; row < rows; ++row)
                    target[row] =
                        dot(beam.data(), &weights[(block * rows + row) * d_antennas], d_antennas);
            }
    });
    return formed;
}

std::vector<int> PilotSystem::affordable(const std::vector<int>& terms, std::size_t most) const
{
    const double rows = 1.0 * block_lanes * gram_weights().size() / d_antennas;
    auto column_of = d_column_of;
    int columns = static_cast<int>(d_columns.size());
    std::vector<int> chosen;
    for (auto term = terms.begin(); term != terms.end() && chosen.size() < most; ++term) {
        const int degree = kinds[d_terms[*term].kind].antenna_degree;
        int& column = column_of[d_terms[*term].path][degree];
        if (column < 0 && (degree == 0 || rows * columns * columns < most_gram_work))
            column = columns++;
        if (column >= 0)
            chosen.push_back(*term);
    }
    return chosen;
}

Matrix PilotSystem::gram(const std::vector<int>& terms)
{
    std::vector<Column> lacking;
    std::vector<int> columns, tone_degrees;
    for (const int term : terms) {
        const auto [path, kind] = d_terms[term];
        int& column = d_column_of[path][kinds[kind].antenna_degree];
        if (column < 0) {
            column = static_cast<int>(d_columns.size() + lacking.size());
            lacking.push_back({path, kinds[kind].antenna_degree});
        }
        columns.push_back(column);
        tone_degrees.push_back(kinds[kind].tone_degree);
    }
    if (!lacking.empty()) {
        for (Row& column : form(lacking, 1))
            d_columns.push_back(std::move(column));
        d_tones.correlate(d_columns, d_correlations);
    }

    Matrix gram(terms.size(), terms.size());
    for (std::size_t right = 0; right < terms.size(); ++right)
        for (std::size_t left = right; left < terms.size(); ++left)
            gram(left, right) = entry(d_correlations, columns[left], columns[right],
                                      tone_degrees[left], tone_degrees[right]);
    d_energies(terms) = gram.diagonal().real();
    return gram;
}

void PilotSystem::remove_delay(double delay)
{
    const Row ramp = d_tones.ramp(0, -delay);
    for (std::size_t index = 0; index < d_received.size(); ++index)
        d_received[index] = d_received[index] * ramp[index / d_repeats];
    for (std::size_t index = 0; index < d_by_antenna.size(); ++index)
        d_by_antenna[index] = d_by_antenna[index] * ramp[index / d_antennas];
}

template <typename Visit>
void PilotSystem::for_each_pilot(Visit visit) const
{
    const int per_symbol = pilots() / d_symbols;
    for (int symbol = 0; symbol < d_symbols; ++symbol) {
        const int repeat = symbol * per_symbol / d_tones.size();
        const int first = symbol * per_symbol % d_tones.size();
        for (int tone = first; tone < first + per_symbol; ++tone)
            visit(symbol, tone / block_lanes * d_repeats + repeat, tone % block_lanes);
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
    match_antennas();
}

Matrix PilotSystem::matched_symbols_without_columns() const
{
    Matrix sums(d_paths.size(), d_symbols);
    const std::size_t size = d_by_antenna.size();
    Row by_symbol(d_symbols * size),
        response(size); // [symbol, block, antenna] and [block, antenna]
    simd::dispatch([&](auto) {
        for (std::size_t index = 0; index < d_received.size(); ++index)
            add_matched_weights(
                &by_symbol[index % d_repeats * size + index / d_repeats * d_antennas],
                &d_weights[index * d_antennas], d_received[index], d_antennas);
        for (int path = 0; path < sums.rows(); ++path) {
            for (int block = 0; block < d_tones.blocks(); ++block)
                d_responses[path].write(block, &response[block * d_antennas]);
            for (int symbol = 0; symbol < d_symbols; ++symbol)
                sums(path, symbol) = total(dot(response.data(), &by_symbol[symbol * size], size));
        }
    });
    return sums;
}

Matrix PilotSystem::matched_symbols() const
{
    if (!d_folded.empty()) // Folded columns have lost their symbols.
        return matched_symbols_without_columns();
    Matrix sums = Matrix::Zero(d_paths.size(), d_symbols);
    Row by_symbol(d_symbols);
    for (int path = 0; path < sums.rows(); ++path) {
        const Row& column = d_columns[d_column_of[path][0]];
        if (d_symbols != d_repeats) { // A symbol may then end inside a block.
            for_each_pilot([&](int symbol, int index, int lane) {
                sums(path, symbol) +=
                    std::conj(get(column[index], lane)) * get(d_received[index], lane);
            });
            continue;
        }
        simd::dispatch([&](auto) {
            std::fill(by_symbol.begin(), by_symbol.end(), Block{});
            for (std::size_t index = 0; index < column.size();)
                for (Block& sum : by_symbol) {
                    sum = add_matched(sum, column[index], d_received[index]);
                    ++index;
                }
        });
        for (int symbol = 0; symbol < d_symbols; ++symbol)
            sums(path, symbol) = total(by_symbol[symbol]);
    }
    return sums;
}

Row PilotSystem::matched_tones(int path) const
{
    Row sums(d_tones.blocks()), response(d_antennas);
    simd::dispatch([&](auto) {
        for (std::size_t block = 0; block < sums.size(); ++block) {
            d_responses[path].write(block, response.data());
            sums[block] = dot(response.data(), &d_by_antenna[block * d_antennas], d_antennas);
        }
    });
    return sums;
}

Vector PilotSystem::match(const Row& by_antenna) const
{
    std::vector<Gains> by_path;
    for (const PathResponse& response : d_responses)
        by_path.push_back(response.match(d_tones, d_shapes, by_antenna));
    Vector matched(d_terms.size());
    for (std::size_t index = 0; index < d_terms.size(); ++index)
        matched[index] = by_path[d_terms[index].path][d_terms[index].kind];
    return matched;
}

Row PilotSystem::residual_by_antenna(const Vector& gains) const
{
    const Expansion negated = expand(d_paths, d_terms, -gains);
    const Row& weights = gram_weights();
    const int rows = weights.size() / d_by_antenna.size();
    Row residual = d_by_antenna, channel(d_antennas);
    simd::dispatch([&](auto) {
        const Block* weight = weights.data();
        for (int block = 0; block < d_tones.blocks(); ++block) {
            std::fill(channel.begin(), channel.end(), Block{});
            for (std::size_t path = 0; path < d_paths.size(); ++path)
                d_responses[path].add(d_tones, d_shapes, block, negated.gains[path], channel);
            for (int row = 0; row < rows; ++row, weight += d_antennas) {
                Block pilot{};
                for (int antenna = 0; antenna < d_antennas; ++antenna)
                    pilot = pilot + weight[antenna] * channel[antenna];
                add_matched_weights(&residual[block * d_antennas], weight, pilot, d_antennas);
            }
        }
    });
    return residual;
}

} // namespace gr::fddcsi::downlink
