// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/modulator.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

namespace gr::fddcsi::waveform
{
namespace
{

// More would add little against fading, and their delays would fill the prefix.
constexpr int max_diversity_antennas = 4;

/// Writes the cyclic prefix and then `periods` times the waveform of `tones`.
void synthesise(Fft& fft, const Samples& tones, int lowest, int prefix, int periods, Sample* out)
{
    const int size = fft.size(), below = -lowest;
    std::copy_n(tones.begin(), below, fft.input() + size - below);
    std::copy(tones.begin() + below, tones.end(), fft.input());
    fft.execute();
    out = std::copy_n(fft.output() + size - prefix, prefix, out);
    while (periods--)
        out = std::copy_n(fft.output(), size, out);
}

bool is_finite(Sample value)
{
    return std::isfinite(value.real()) && std::isfinite(value.imag());
}

/// Infinite if a sample is not finite.
double peak_magnitude(const Samples& samples)
{
    // Most samples lie far below the limit, and this count vectorises where a maximum does not.
    constexpr float limit = max_magnitude * max_magnitude;
    int over = 0;
    for (const auto& sample : samples)
        over += !(std::norm(sample) <= limit);
    if (!over)
        return max_magnitude;
    double peak = 0;
    for (const std::complex<double> sample : samples)
        peak = std::isnan(std::norm(sample)) ? INFINITY : std::max(peak, std::norm(sample));
    return std::sqrt(peak);
}

} // namespace

Modulator::Modulator(const Frame& frame)
    : d_format(frame), d_antennas(frame.transmit_antennas()),
      d_fft(frame.fft_size, Fft::Direction::inverse), d_cover(d_format),
      d_preamble(frame.cyclic_prefix + 2 * d_format.period), d_reference(d_format.symbol_length()),
      d_tones(d_format.tones)
{
    Fft fft(d_format.period, Fft::Direction::inverse);
    synthesise(fft, d_format.preamble, d_format.lowest_preamble_tone(), frame.cyclic_prefix, 2,
               d_preamble.data());
    for (auto& sample : d_preamble)
        sample /= std::sqrt(static_cast<float>(d_format.preamble_factor));
}

void Modulator::write_symbol(const Samples& tones, Sample* out)
{
    synthesise(d_fft, tones, d_format.lowest_tone(), d_format.frame.cyclic_prefix, 1, out);
}

void Modulator::validate(const BurstContent& content, const Bytes& payload) const
{
    if (content.user < 0 || content.user >= max_users || content.users < 0 ||
        content.users > max_users)
        throw std::invalid_argument("there can be at most " + std::to_string(max_users) + " users");
    const auto length = d_format.burst_samples(content.pilot_symbols, payload.size());
    if (length * d_antennas > max_burst_values)
        throw std::invalid_argument("a burst may have at most " + std::to_string(max_burst_values) +
                                    " samples over all antennas");
    if (d_format.frame.direction == Direction::uplink || !content.control_weights)
        return;
    const auto *first = content.control_weights, *last = first + d_antennas;
    if (!std::all_of(first, last, is_finite) || std::count(first, last, Sample()) == d_antennas)
        throw std::invalid_argument("control_weights must be finite and not all zero");
}

const Burst& Modulator::modulate(const BurstContent& content)
{
    const auto payload = pack_messages(content);
    validate(content, payload);
    Header header;
    header.direction = d_format.frame.direction;
    header.number = content.number;
    header.pilot_symbols = content.pilot_symbols;
    header.payload_bytes = payload.size();
    header.user = content.user;
    header.sender = content.sender;
    header.users = content.users;
    write_symbol(d_cover.of(header), d_reference.data());
    // The header carries the back-off, so a new one changes the peak again.
    for (;;) {
        write_burst(header, payload, content);
        const double excess_db = 20 * std::log10(peak_magnitude(d_burst.samples) / max_magnitude);
        if (excess_db <= 0)
            return d_burst;
        const double steps = header.backoff_steps + std::ceil(excess_db / backoff_step_db);
        if (steps > max_backoff_steps)
            throw std::invalid_argument("the weights are not finite, or far too large");
        header.backoff_steps = steps;
    }
}

void Modulator::write_control(const Header& header, const Bytes& payload)
{
    const int symbols = d_format.control_symbols(payload.size());
    d_cells.resize(symbols * d_format.data_cells);
    encode(pack_header(header), d_cells.data(), d_format.header_cells);
    encode(payload, d_cells.data() + d_format.header_cells, d_cells.size() - d_format.header_cells);

    d_control.resize(std::size_t(symbols) * d_format.symbol_length());
    std::fill(d_tones.begin(), d_tones.end(), Sample());
    for (int symbol = 0; symbol < symbols; ++symbol) {
        const Sample* cells = &d_cells[symbol * d_format.data_cells];
        const auto place = [&](int cell, int tone, Sample scrambler) {
            d_tones[tone] = cell < 0 ? scrambler : cells[cell] * scrambler;
        };
        d_format.for_each_cell(symbol, -d_format.known_cells, d_format.data_cells, place);
        write_symbol(d_tones, &d_control[std::size_t(symbol) * d_format.symbol_length()]);
    }
}

Modulator::BeamElement Modulator::control_beam(const BurstContent& content, int antenna) const
{
    const auto& frame = d_format.frame;
    if (frame.direction == Direction::uplink)
        return {1};
    if (content.control_weights)
        return {content.control_weights[antenna]};
    // Antennas whose delays the band can resolve add in power, whatever their phases.
    const int step = (frame.fft_size + d_format.tones - 1) / d_format.tones;
    const int used =
        std::min({d_antennas, max_diversity_antennas, 1 + frame.cyclic_prefix / 8 / step});
    for (int i = 0; i < used; ++i)
        if (antenna == (2 * i + 1) * d_antennas / (2 * used))
            return {1 / std::sqrt(static_cast<float>(used)), i * step};
    return {0};
}

void Modulator::write_burst(const Header& header, const Bytes& payload, const BurstContent& content)
{
    write_control(header, payload);
    d_burst.backoff_steps = header.backoff_steps;
    d_burst.length = d_format.burst_samples(header.pilot_symbols, header.payload_bytes);
    d_burst.samples.resize(d_antennas * d_burst.length);
    const float amplitude = d_format.tone_amplitude * header.backoff_gain();
    const bool is_uplink = header.direction == Direction::uplink;
    const auto& mask = d_format.frame.band.mask;
    const auto& cover = d_cover.of(header);
    const int length = d_format.symbol_length(), fft_size = d_format.frame.fft_size;
    const int opening = d_format.opening_symbols(header);

    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        Sample* out = std::fill_n(&d_burst.samples[antenna * d_burst.length], d_format.lead_in, 0);
        const auto beam = control_beam(content, antenna);
        const auto write_on_beam = [&](const Sample* samples, int count, int period) {
            const int delay = beam.cyclic_delay;
            scale(out, samples + period - delay, amplitude * beam.weight, delay);
            scale(out + delay, samples, amplitude * beam.weight, count - delay);
            out += count;
        };
        const auto write_control_symbols = [&](int first, int last) {
            for (int symbol = first; symbol < last; ++symbol)
                write_on_beam(&d_control[std::size_t(symbol) * length], length, fft_size);
        };
        write_on_beam(d_preamble.data(), d_preamble.size(), d_format.period);
        write_control_symbols(0, opening);
        for (int symbol = 0; !is_uplink && symbol < header.pilot_symbols; ++symbol) {
            const Sample* weights =
                content.weights + symbol * d_tones.size() * d_antennas + antenna;
            for (std::size_t k = 0; k < d_tones.size(); ++k)
                d_tones[k] = mask[k] ? amplitude * weights[k * d_antennas] * cover[k] : 0;
            write_symbol(d_tones, out);
            out += length;
            if (closes_group(symbol, header.pilot_symbols))
                write_on_beam(d_reference.data(), length, fft_size);
        }
        if (is_uplink)
            write_on_beam(d_reference.data(), length, fft_size);
        write_control_symbols(opening, d_format.control_symbols(header.payload_bytes));
        std::fill_n(out, d_format.padding, 0);
    }
}

} // namespace gr::fddcsi::waveform
