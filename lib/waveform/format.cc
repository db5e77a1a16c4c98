// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/format.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <random>
#include <stdexcept>
#include <string>

namespace gr::fddcsi::waveform
{
namespace
{

constexpr int min_usable_tones = 12;
constexpr int max_fft_size = 1 << 16;
constexpr int max_period = 1 << 18;
constexpr int max_period_values = 1 << 23; // the receiver keeps several periods of each antenna
constexpr int scrambler_length = 4093;
constexpr double max_settling_time = 0.01;
constexpr double max_carrier_error = 25e-6; // between two radios: several times what USRPs have

// Of the generators of the known sequences. An uplink cover's is raised by its sender.
constexpr std::uint32_t no_seed = 0, uplink_seed = 1, downlink_seed = 2;
constexpr std::uint32_t downlink_cover = 3, uplink_cover = 4;

int divide_up(int count, int size)
{
    return (count + size - 1) / size;
}

void validate(const Frame& frame)
{
    frame.band.validate();
    if (frame.fft_size < frame.band.subcarriers || frame.fft_size > max_fft_size)
        throw std::invalid_argument("fft_size must be from the number of subcarriers to " +
                                    std::to_string(max_fft_size));
    if (frame.cyclic_prefix < 2 || frame.cyclic_prefix > frame.fft_size)
        throw std::invalid_argument("bursts need a cyclic_prefix from 2 samples to fft_size");
    if (!(frame.backoff_db >= 0 && frame.backoff_db <= 200))
        throw std::invalid_argument("backoff_db must be from 0 to 200");
    if (!(frame.sounding_period > 0 && frame.sounding_period <= 1e6) ||
        !(frame.turnaround >= 0 && frame.turnaround <= 1e6))
        throw std::invalid_argument("sounding_period and turnaround must be from 0 to 1e6 s");
    if (!(frame.settling_time >= 0 && frame.settling_time <= max_settling_time &&
          frame.settling_time * frame.sample_rate() <= max_period_values))
        throw std::invalid_argument("settling_time must be from 0 to 0.01 s");
}

/// Enough tones to find a burst at 0 dB; more where most of the sampled band holds only noise.
int preamble_factor_for(int usable, int fft_size)
{
    return divide_up(std::clamp(256 * fft_size / usable, 400, 2048), usable);
}

Sample random_qpsk(std::mt19937& random)
{
    constexpr Sample points[] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return points[random() >> 30];
}

/// Version 1's cover. It turns the phase noise of a symbol into false paths.
Sample chirp(std::int64_t tone, std::int64_t tones)
{
    return Sample(std::polar(1.0, -two_pi * (tone * tone % (2 * tones)) / (2 * tones)));
}

} // namespace

int commonest_gap(const Samples& tones)
{
    std::map<int, int> counts;
    for (int i = 0, last = -1; i < static_cast<int>(tones.size()); ++i) {
        if (tones[i] == Sample())
            continue;
        if (last >= 0)
            ++counts[i - last];
        last = i;
    }
    const auto rarer = [](const auto& a, const auto& b) { return a.second < b.second; };
    return std::max_element(counts.begin(), counts.end(), rarer)->first;
}

BurstFormat::BurstFormat(Frame given) : frame(std::move(given)), tones(frame.band.subcarriers)
{
    validate(frame);
    frame.band.mask[tones / 2] = 0;
    for (int k = 0; k < tones; ++k)
        if (frame.band.mask[k])
            d_tone_order.push_back(k);
    usable = d_tone_order.size();
    if (usable < min_usable_tones)
        throw std::invalid_argument("bursts need at least " + std::to_string(min_usable_tones) +
                                    " usable subcarriers besides DC, not " +
                                    std::to_string(usable));
    preamble_factor = preamble_factor_for(usable, frame.fft_size);
    period = preamble_factor * frame.fft_size;
    if (period > max_period)
        throw std::invalid_argument(std::to_string(usable) + " usable subcarriers are too few " +
                                    "for an fft_size of " + std::to_string(frame.fft_size));
    if (frame.receive_antennas() > max_period_values / period)
        throw std::invalid_argument("at most " + std::to_string(max_period_values / period) +
                                    " antennas can be received with this fft_size");
    padding = period / 8;
    lead_in = padding + std::lround(frame.settling_time * frame.sample_rate());
    const double tone_spacing = frame.sample_rate() / period;
    max_shift = std::min(std::ceil(max_carrier_error * frame.band.carrier / tone_spacing) + 1,
                         period / 4.0);
    tone_amplitude = std::pow(10, -frame.backoff_db / 20) / std::sqrt(tones);

    const bool is_uplink = frame.direction == Direction::uplink;
    known_cells = divide_up(usable, 8);
    data_cells = usable - known_cells;
    header_cells = trellis_steps(header_bytes) * (is_uplink ? 4 : 6);

    // The standard fixes this generator's output, but not that of its distributions or shuffle.
    std::mt19937 random(is_uplink ? uplink_seed : downlink_seed);
    d_scrambler.resize(scrambler_length);
    for (auto& chip : d_scrambler)
        chip = random_qpsk(random);
    preamble.resize(tones * preamble_factor);
    for (std::size_t i = 0; i < preamble.size(); ++i)
        preamble[i] = random_qpsk(random) * (frame.band.mask[i / preamble_factor] ? 1.0f : 0.0f);
    for (int i = usable - 1; i > 0; --i)
        std::swap(d_tone_order[i], d_tone_order[random() % (i + 1)]);
}

std::int64_t BurstFormat::symbol_start(int symbol) const
{
    return lead_in + frame.cyclic_prefix + 2 * period + std::int64_t(symbol) * symbol_length();
}

int BurstFormat::control_symbols(int payload_bytes) const
{
    // The user has one antenna and hears a beam that may fade, so it gets more cells a bit.
    const int steps = payload_bytes ? trellis_steps(payload_bytes) : 0;
    const int payload_cells = frame.direction == Direction::uplink ? steps * 3 / 2 : steps * 4;
    return divide_up(header_cells + payload_cells, data_cells);
}

int BurstFormat::opening_symbols(const Header& header) const
{
    // Downlink pilots keep their moment whatever the messages, which lets the station predict for
    // it.
    const bool pilots_first = frame.direction == Direction::downlink && header.version > 1;
    return control_symbols(pilots_first ? 0 : header.payload_bytes);
}

double BurstFormat::pilot_middle(const Header& header, int pilot) const
{
    return symbol_start(opening_symbols(header) + pilot + pilot / pilots_between_references) +
           frame.cyclic_prefix + frame.fft_size / 2.0;
}

int BurstFormat::reference_symbols(int pilot_symbols) const
{
    return frame.direction == Direction::uplink
               ? 0
               : divide_up(pilot_symbols, pilots_between_references);
}

bool BurstFormat::allows_pilot_symbols(std::int64_t pilot_symbols) const
{
    if (frame.direction == Direction::uplink)
        return pilot_symbols == 1;
    return pilot_symbols >= 0 && pilot_symbols <= max_pilot_symbols &&
           pilot_symbols * tones <= max_pilot_values;
}

void BurstFormat::check_pilot_symbols(int pilot_symbols) const
{
    if (!allows_pilot_symbols(pilot_symbols))
        throw std::invalid_argument(
            "a burst cannot have " + std::to_string(pilot_symbols) +
            " pilot symbols: the uplink has one, the downlink up to " +
            std::to_string(std::min<std::int64_t>(max_pilot_symbols, max_pilot_values / tones)));
}

std::int64_t BurstFormat::burst_samples(int pilot_symbols, int payload_bytes) const
{
    check_pilot_symbols(pilot_symbols);
    return padding + symbol_start(control_symbols(payload_bytes) + pilot_symbols +
                                  reference_symbols(pilot_symbols));
}

const Samples& Cover::of(const Header& header)
{
    const std::uint32_t seed = header.version == 1 ? no_seed
                               : header.direction == Direction::downlink
                                   ? downlink_cover
                                   : uplink_cover + header.sender;
    if (d_seed == seed)
        return d_tones;
    d_seed = seed;
    std::mt19937 random(seed);
    for (int k = 0; k < d_format.tones; ++k) {
        const auto tone = seed == no_seed ? chirp(k, d_format.tones) : random_qpsk(random);
        d_tones[k] = d_format.frame.band.mask[k] ? tone : 0;
    }
    return d_tones;
}

} // namespace gr::fddcsi::waveform
