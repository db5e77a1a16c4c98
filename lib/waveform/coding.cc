// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/coding.h"

#include "model/simd.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int outputs = 3;
constexpr int states = 64;
constexpr int butterflies = states / 2;
// The newest bit is the register's lowest, so these are 133, 171 and 165 read backwards.
constexpr std::array<unsigned, outputs> polynomials = {0155, 0117, 0127};

constexpr float level(unsigned shift_register, int output)
{
    return __builtin_parity(shift_register & polynomials[output]) ? -1.0f : 1.0f;
}

/// What state i sends for a 0. Every polynomial taps both ends of the register, so the other three
/// branches of its butterfly send the same or the opposite.
constexpr auto branch_levels = [] {
    std::array<std::array<float, butterflies>, outputs> levels{};
    for (int output = 0; output < outputs; ++output)
        for (int state = 0; state < butterflies; ++state)
            levels[output][state] = level(2 * state, output);
    return levels;
}();

/// Where a step keeps the oldest bit of the best path into `state`.
constexpr int decision_index(int state)
{
    return state / 2 + state % 2 * butterflies;
}

void run_trellis(const float* __restrict soft_bits, int steps, std::uint8_t* __restrict decisions)
{
    alignas(32) float metrics[2][states];
    std::fill_n(metrics[0], states, -1e30f);
    metrics[0][0] = 0;
    for (int step = 0; step < steps; ++step, soft_bits += outputs, decisions += states) {
        const float* __restrict before = metrics[step % 2];
        float* __restrict after = metrics[1 - step % 2];
#pragma GCC ivdep
        for (int i = 0; i < butterflies; ++i) {
            const float branch = soft_bits[0] * branch_levels[0][i] +
                                 soft_bits[1] * branch_levels[1][i] +
                                 soft_bits[2] * branch_levels[2][i];
            const float zero_low = before[i] + branch, zero_high = before[i + butterflies] - branch;
            const float one_low = before[i] - branch, one_high = before[i + butterflies] + branch;
            after[2 * i] = zero_high > zero_low ? zero_high : zero_low;
            after[2 * i + 1] = one_high > one_low ? one_high : one_low;
            decisions[i] = zero_high > zero_low;
            decisions[i + butterflies] = one_high > one_low;
        }
    }
}

} // namespace

void encode(const Bytes& bytes, Sample* cells, int count)
{
    const int steps = trellis_steps(bytes.size());
    std::vector<float> coded;
    coded.reserve(outputs * steps);
    unsigned shift_register = 0;
    for (int step = 0; step < steps; ++step) {
        const bool is_tail = step / 8 >= static_cast<int>(bytes.size());
        shift_register =
            shift_register << 1 | (is_tail ? 0 : bytes[step / 8] >> (7 - step % 8) & 1);
        for (int output = 0; output < outputs; ++output)
            coded.push_back(level(shift_register, output) * std::sqrt(0.5f));
    }
    for (int i = 0; i < count; ++i)
        cells[i] = {coded[i % coded.size()], coded[(count + i) % coded.size()]};
}

Bytes Decoder::decode(const Sample* cells, int count, int bytes)
{
    const int steps = trellis_steps(bytes);
    d_soft_bits.assign(outputs * steps, 0);
    std::size_t bit = 0;
    const auto add = [&](float value) {
        d_soft_bits[bit] += value;
        bit = bit + 1 == d_soft_bits.size() ? 0 : bit + 1;
    };
    for (int i = 0; i < count; ++i)
        add(cells[i].real());
    for (int i = 0; i < count; ++i)
        add(cells[i].imag());

    d_decisions.resize(std::max<std::size_t>(d_decisions.size(), steps * states));
    simd::dispatch([&](auto) { run_trellis(d_soft_bits.data(), steps, d_decisions.data()); });

    Bytes decoded(bytes);
    for (int step = steps - 1, state = 0; step >= 0; --step) {
        if (step / 8 < bytes)
            decoded[step / 8] |= (state & 1) << (7 - step % 8);
        state = state / 2 + butterflies * d_decisions[step * states + decision_index(state)];
    }
    return decoded;
}

} // namespace gr::fddcsi::waveform
