// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/packing.h"

#include <optional>

namespace gr::fddcsi::waveform
{

inline constexpr int max_pilot_symbols = 4096;
inline constexpr std::int64_t max_pilot_values = 1 << 25;
inline constexpr int pilots_between_references = 16;

/// Whether a reference symbol follows this downlink pilot symbol.
constexpr bool closes_group(int pilot, int pilot_symbols)
{
    return (pilot + 1) % pilots_between_references == 0 || pilot + 1 == pilot_symbols;
}

/// The commonest distance between neighbours among the tones that are not zero.
int commonest_gap(const Samples& tones);

/// Where everything lies in a burst, and the sequences that both ends know.
///
///     lead-in | preamble | control | pilot and reference symbols | more control | padding
///
/// The preamble is a cyclic prefix and two equal periods. Lengths are in samples.
struct BurstFormat {
    /// Throws std::invalid_argument for a frame that cannot carry bursts.
    explicit BurstFormat(Frame frame);

    Frame frame;
    int tones;           ///< Masked ones included.
    int usable;          ///< Tones that are not masked.
    int preamble_factor; ///< Preamble tones to each subcarrier.
    int period;          ///< Of the preamble.
    int padding;
    int lead_in;           ///< The padding, and the time that the transmitter needs to settle.
    int max_shift;         ///< The largest frequency offset that is received, in preamble tones.
    double tone_amplitude; ///< In the samples, of a tone of unit power.

    Samples preamble; ///< Its tones, zero where masked.

    int known_cells; ///< Of each control symbol, for tracking.
    int data_cells;  ///< Of each control symbol.
    int header_cells;

    /// The frequency of the first tone, in the spacing of its own kind of symbol.
    int lowest_tone() const { return -(tones / 2); }
    int lowest_preamble_tone() const { return lowest_tone() * preamble_factor - centre_offset(); }
    /// Which of a subcarrier's preamble tones has its frequency.
    int centre_offset() const { return preamble_factor / 2; }

    /// In Hz.
    double max_frequency_offset() const { return max_shift * frame.sample_rate() / period; }

    int symbol_length() const { return frame.fft_size + frame.cyclic_prefix; }
    /// Of the prefix of a symbol, from the burst's first sample.
    std::int64_t symbol_start(int symbol) const;

    int control_symbols(int payload_bytes) const;
    /// Those of them that come before the pilots.
    int opening_symbols(const Header& header) const;
    /// The middle of a pilot symbol, its prefix aside, from the burst's first sample.
    double pilot_middle(const Header& header, int pilot) const;
    /// In the downlink, one closes each group of pilot symbols.
    int reference_symbols(int pilot_symbols) const;
    bool allows_pilot_symbols(std::int64_t pilot_symbols) const;
    /// These two throw std::invalid_argument unless the number of pilot symbols is allowed.
    void check_pilot_symbols(int pilot_symbols) const;
    std::int64_t burst_samples(int pilot_symbols, int payload_bytes) const;

    /// Calls visit(cell, tone, scrambler) for the cells of a control symbol from `first` up to
    /// `last`. The known cells are numbered below zero, the data cells from zero.
    template <typename Visit>
    void for_each_cell(int symbol, int first, int last, Visit visit) const
    {
        const std::size_t places = usable;
        std::size_t place = (std::size_t(symbol + 1) * known_cells + first) % places;
        std::size_t chip = (symbol * places + known_cells + first) % d_scrambler.size();
        for (int cell = first; cell < last; ++cell) {
            visit(cell, d_tone_order[place], d_scrambler[chip]);
            place = place + 1 == places ? 0 : place + 1;
            chip = chip + 1 == d_scrambler.size() ? 0 : chip + 1;
        }
    }

private:
    std::vector<int> d_tone_order; ///< The usable tones, shuffled: the interleaver.
    Samples d_scrambler;
};

/// The known tones that multiply each pilot symbol, and so keep its peaks low.
class Cover
{
public:
    explicit Cover(const BurstFormat& format) : d_format(format), d_tones(format.tones) {}

    /// Zero where masked. Valid until the next call.
    const Samples& of(const Header& header);

private:
    const BurstFormat& d_format;
    std::optional<std::uint32_t> d_seed; ///< Of `d_tones`.
    Samples d_tones;
};

} // namespace gr::fddcsi::waveform
