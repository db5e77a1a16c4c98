// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/kernels.h"

#include <cstdint>

/// Forward error correction: bytes to QPSK cells and back.
///
/// The code is the terminated convolutional code of rate 1/3 and constraint length 7 (133, 171,
/// 165 octal). Its bits are repeated until they fill the cells' real, then their imaginary parts.
namespace gr::fddcsi::waveform
{

using Bytes = std::vector<std::uint8_t>;

/// The encoder's steps for `bytes`: their bits and the tail.
constexpr int trellis_steps(int bytes)
{
    return 8 * bytes + 6;
}

/// Writes `count` cells of unit power.
void encode(const Bytes& bytes, Sample* cells, int count);

/// A soft-decision Viterbi decoder that keeps its memory between calls.
class Decoder
{
public:
    /// Each of the `count` cells is weighted by its reliability, at any common scale.
    Bytes decode(const Sample* cells, int count, int bytes);

private:
    std::vector<float> d_soft_bits;
    Bytes d_decisions;
};

} // namespace gr::fddcsi::waveform
