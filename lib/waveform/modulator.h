// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/fft.h"
#include "waveform/format.h"

#include <gnuradio/fddcsi/burst.h>

namespace gr::fddcsi::waveform
{

/// Leaves room for a radio's interpolation filters to overshoot.
inline constexpr double max_magnitude = 0.9;
inline constexpr std::int64_t max_burst_values = 1 << 27; ///< Samples × antennas.

struct Burst {
    std::int64_t length = 0;
    Samples samples; ///< [antenna, sample]
    int backoff_steps = 0;
};

class Modulator
{
public:
    explicit Modulator(const Frame& frame);
    Modulator(const Modulator&) = delete;

    const BurstFormat& format() const { return d_format; }

    /// Valid until the next call. Throws std::invalid_argument for content that cannot be sent.
    const Burst& modulate(const BurstContent& content);

private:
    /// One antenna's part in the control beam.
    struct BeamElement {
        Sample weight;
        int cyclic_delay = 0;
    };

    BeamElement control_beam(const BurstContent& content, int antenna) const;
    void validate(const BurstContent& content, const Bytes& payload) const;
    void write_burst(const Header& header, const Bytes& payload, const BurstContent& content);
    void write_control(const Header& header, const Bytes& payload);
    void write_symbol(const Samples& tones, Sample* out);

    BurstFormat d_format;
    int d_antennas;
    Fft d_fft;
    Cover d_cover;
    Samples d_preamble, d_control, d_reference; ///< Their samples, before the beam.
    Samples d_cells, d_tones;
    Burst d_burst;
};

} // namespace gr::fddcsi::waveform
