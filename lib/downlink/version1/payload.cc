// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/payload.h"

namespace gr::fddcsi::downlink
{

namespace
{

constexpr std::size_t most_bytes = 1000;
// A budget leaves out this much of the payload, which with the framing makes 8 bytes.
constexpr std::size_t header_bytes = 2;
// A common delay is likely to lie within this many resolution cells around zero.
constexpr int near_cells = 32;
// A found path is expected this far below the strongest, but no weaker than is worth sending.
constexpr int found_below_top_steps = 14, least_found_steps = 4;

/// A signed delay of `grid` steps to a cell, which is more likely near zero.
template <typename Coder>
void code_delay(Coder& coder, int& delay, int grid, int cells)
{
    int fraction = (delay % grid + grid) % grid, cell = (delay - fraction) / grid;
    bool far = cell < -near_cells / 2 || cell >= near_cells / 2;
    code_flag(coder, far, 4);
    const int count = far ? 2 * (cells / 2 + 1) : near_cells;
    code_uniform(coder, cell, count, -count / 2);
    code_uniform(coder, fraction, grid);
    delay = cell * grid + fraction;
}

template <typename Coder>
void code_header(Coder& coder, const Model& model, Payload& payload)
{
    code_flag(coder, payload.mismatch, 2);
    code_flag(coder, payload.regularised, 1);
    code_uniform(coder, payload.spacing, Payload::spacings, -Payload::spacings / 2);
    code_count(coder, payload.top_power, Payload::most_top_power, 12);
    code_count(coder, payload.accuracy, Payload::most_accuracy, 14);
    bool delayed = payload.common_delay != 0;
    code_flag(coder, delayed, 8);
    if (delayed)
        code_delay(coder, payload.common_delay, common_delay_grid(model), model.band.subcarriers);
}

template <typename Coder>
void code_found(Coder& coder, const Model& model, Payload::Found& found)
{
    const int delays = found_grid * model.band.subcarriers;
    const int directions = model.band.antennas > 1 ? found_grid * model.band.antennas : 1;
    code_uniform(coder, found.delay, delays + 1, -delays / 2);
    code_uniform(coder, found.direction, directions, -directions / 2);
}

template <typename Coder>
void code_payload(Coder& coder, const Model& model, Payload& payload)
{
    code_header(coder, model, payload);
    Predictor predictor(model, payload.top_power);
    std::size_t coded = 0;
    const auto code_terms = [&](const std::vector<Term>& terms) {
        payload.points.resize(std::max(payload.points.size(), coded + terms.size()));
        for (const Term& term : terms) {
            Point& point = payload.points[coded++];
            code_point(coder, point, predictor.expected(term));
            predictor.update(term, point);
        }
    };
    code_terms(announced_terms(model));
    for (std::size_t index = 0;; ++index) {
        bool more = index < payload.found.size();
        code_flag(coder, more, 4);
        if (!more || index == max_found)
            break;
        payload.found.resize(std::max(payload.found.size(), index + 1));
        code_found(coder, model, payload.found[index]);
        code_terms(found_terms(model, static_cast<int>(model.paths.size() + index)));
    }
}

} // namespace

Predictor::Predictor(const Model& model, int top_power)
    : d_antennas(model.band.antennas), d_announced(static_cast<int>(model.paths.size()))
{
    for (const Path& path : model.paths)
        d_path_steps.push_back(Payload::top_power_steps * top_power - 2 * path.level);
    d_path_steps.resize(
        d_announced + max_found,
        std::max(least_found_steps, Payload::top_power_steps * top_power - found_below_top_steps));
}

int Predictor::expected(const Term& term) const
{
    const int bias = d_bias[term.kind] + (term.kind ? d_spread_bias : 0);
    return d_path_steps[term.path] + expected_steps(term.kind, d_antennas) + bias / 16;
}

void Predictor::update(const Term& term, const Point& point)
{
    // From -64 to 64: the point's rank among the shells, whose mean is 0 if predictions are right.
    const int shell = shell_of(point.ring()), predicted = expected(term);
    const int rank =
        (slots_inside(shell, predicted) + slots_inside(shell + 1, predicted) - shell_slots) /
        (shell_slots / 64);
    // Each bias follows the ranks by steps that shrink to a floor as more points are seen.
    if (term.kind) {
        d_bias[term.kind] += 4 * rank / std::min(3 + d_seen[term.kind]++, 12);
        d_spread_bias += 4 * rank / std::min(3 + d_spread_seen++, 24);
        return;
    }
    d_bias[0] += 4 * rank / std::min(8 + d_seen[0]++, 16);
    int& steps = d_path_steps[term.path];
    if (shell)
        steps = term.path < d_announced ? (steps + shell_steps(shell)) / 2 : shell_steps(shell);
}

std::size_t payload_limit(const Model& model)
{
    return model.feedback_bits ? std::min(model.feedback_bits / 8 + header_bytes, most_bytes)
                               : most_bytes;
}

double found_bits(const Model& model, Payload::Found found)
{
    BitCounter counter;
    bool more = true;
    code_flag(counter, more, 4);
    code_found(counter, model, found);
    return counter.bits();
}

double header_bits(const Model& model, Payload payload)
{
    BitCounter counter;
    bool more = false;
    code_header(counter, model, payload);
    code_flag(counter, more, 4);
    return counter.bits();
}

std::vector<std::uint8_t> encode(const Model& model, Payload payload)
{
    Encoder encoder;
    code_payload(encoder, model, payload);
    return encoder.finish();
}

Payload decode(const Model& model, const std::vector<std::uint8_t>& bytes)
{
    Decoder decoder(bytes);
    Payload payload;
    code_payload(decoder, model, payload);
    return payload;
}

} // namespace gr::fddcsi::downlink
