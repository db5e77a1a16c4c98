// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/demodulator.h"

#include <cmath>
#include <numeric>

namespace gr::fddcsi::waveform
{
namespace
{

// Over all antennas. A header fails at this ratio only if something else was on the air.
constexpr double sure_header_snr = 4;

// Two unrelated periods agree by this many times their mean square once in 8000.
constexpr double chance_coherence = 9;
// Fewer samples of the prefix than twice this say too little about interference.
constexpr int least_prefix_reach = 4;

/// A converter stops exactly at full scale. Samples that go past it did not come from one.
bool is_full_scale(float peak)
{
    return peak > 0.999f && peak < 1.0001f;
}

} // namespace

Demodulator::Demodulator(const BurstFormat& format)
    : d_format(format), d_antennas(format.frame.receive_antennas()),
      d_is_uplink(format.frame.direction == Direction::uplink),
      d_prefix_reach(d_is_uplink ? 0 : format.frame.cyclic_prefix / 8), d_training(format),
      d_drift(format), d_spectrum(format.frame.fft_size), d_cover(format), d_inspection(format),
      d_heard(std::size_t(d_antennas) * format.tones), d_combined(format.tones),
      d_ramp(format.tones), d_known(format.known_cells), d_known_gains(format.known_cells),
      d_known_tones(format.known_cells), d_indices(format.tones)
{
    std::iota(d_indices.begin(), d_indices.end(), 0.0f);
}

void Demodulator::begin(const Lock& lock, const Conditioning& conditioning)
{
    d_lock = lock;
    d_conditioning = conditioning;
    d_next = Part::preamble;
    d_header.reset();
    d_channel = nullptr;
    d_cells.clear();
    d_group.clear();
    d_user.reset();
    d_controls_read = d_pilots_read = 0;
    d_burst.collided = false;
    d_peak = 0;
}

std::int64_t Demodulator::preamble_window() const
{
    return d_lock.start + d_format.lead_in + d_format.frame.cyclic_prefix - d_lock.advance;
}

bool Demodulator::is_misplaced() const
{
    if (d_header || !d_channel)
        return false;
    const double tones = d_format.usable * d_format.preamble_factor;
    const double shared = d_channel->turn.magnitude / tones / d_conditioning.antennas.size();
    const auto [weaker, stronger] = std::minmax(d_channel->powers[0], d_channel->powers[1]);
    const double coherence = square(shared) / (weaker * stronger);
    // A window one period early still holds the preamble's prefix, but little else.
    return coherence * tones < chance_coherence || (coherence < 0.5 && weaker < stronger / 2);
}

std::int64_t Demodulator::end() const
{
    if (!d_header)
        return d_lock.start + d_format.symbol_start(d_format.control_symbols(0));
    return d_lock.start + d_format.burst_samples(d_header->pilot_symbols, d_header->payload_bytes) -
           d_format.padding;
}

std::int64_t Demodulator::needs() const
{
    return d_next == Part::preamble ? preamble_window() + 2 * d_format.period
                                    : d_window.start + d_format.frame.fft_size + d_prefix_reach;
}

std::optional<Loss> Demodulator::step(const History& history)
{
    if (d_next == Part::preamble)
        return read_preamble(history);
    d_spectrum.tune(d_drift.frequency(), d_format.lowest_tone(), d_conditioning);
    const auto loss = d_next == Part::control ? read_control(history)
                      : d_is_uplink           ? read_uplink_pilot(history)
                      : d_next == Part::pilot ? read_pilot(history)
                                              : read_reference(history);
    if (loss)
        return loss;
    d_next = next_part();
    if (is_finished())
        finish_burst();
    else
        move_to_symbol(d_symbol + 1);
    return std::nullopt;
}

Demodulator::Part Demodulator::next_part() const
{
    if (!d_header || d_controls_read < d_format.opening_symbols(*d_header))
        return Part::control;
    if (!d_group.empty() && closes_group(d_pilots_read - 1, d_header->pilot_symbols))
        return Part::reference;
    if (d_pilots_read < d_header->pilot_symbols)
        return Part::pilot;
    return d_controls_read < d_format.control_symbols(d_header->payload_bytes) ? Part::control
                                                                               : Part::none;
}

void Demodulator::move_to_symbol(int symbol)
{
    const auto offset = d_format.symbol_start(symbol) - d_format.lead_in;
    d_symbol = symbol;
    d_window.slip = std::lround(d_drift.sampling_offset() * offset);
    d_window.start = preamble_window() + offset + d_window.slip;
    d_window.time = offset + d_window.slip + (d_format.frame.fft_size - d_format.period) / 2.0;
}

Ramp Demodulator::window_phases() const
{
    return d_drift.tone_phases(d_drift.at(d_window.time), d_window.slip);
}

bool Demodulator::train(const History& history)
{
    d_channel = d_training.train(history, preamble_window(), d_lock.frequency, d_conditioning);
    if (!d_channel)
        return false;
    // An interferer can bend the detector's frequency so far that the tones leak into each other.
    const double error =
        std::remainder(d_channel->turn.phase - d_lock.frequency * d_format.period, two_pi);
    if (square(error) / 12 * d_channel->signal > tracking_noise(*d_channel) / 4) {
        d_lock.frequency += error / d_format.period;
        d_channel = d_training.train(history, preamble_window(), d_lock.frequency, d_conditioning);
    }
    return d_channel;
}

std::optional<Loss> Demodulator::read_preamble(const History& history)
{
    if (preamble_window() < history.origin())
        return Loss::cut;
    if (!train(history) || !(d_channel->signal > 0) || !d_drift.begin(*d_channel, d_lock.frequency))
        return Loss::damaged;

    d_inspection.begin(*d_channel, d_conditioning);
    d_next = Part::control;
    move_to_symbol(0);
    return std::nullopt;
}

/// Returns the power on a tone, or nothing if the samples are unusable.
std::optional<double> Demodulator::combine_antennas(const History& history)
{
    std::fill(d_combined.begin(), d_combined.end(), Sample());
    const Sample* matched = d_channel->matched.data();
    double power = 0;
    for (const int antenna : d_conditioning.antennas) {
        const Sample* tones = d_spectrum.transform(history, antenna, d_window.start);
        if (!tones)
            return std::nullopt;
        add_conjugate_product(d_combined.data(), tones, matched, d_format.tones);
        power += energy(tones, d_format.tones);
        matched += d_format.tones;
    }
    return power / d_format.usable / d_conditioning.antennas.size();
}

/// A symbol repeats around the two ends of its window, whatever it holds. Interference does not.
void Demodulator::inspect_prefix(const History& history, double power)
{
    if (d_prefix_reach < least_prefix_reach)
        return;
    const int size = d_format.frame.fft_size;
    const auto turn = std::polar(1.0, d_drift.frequency() * size);
    const auto sample = [&](int offset) {
        return std::complex<double>(*history.at(0, d_window.start + offset) - d_conditioning.dc[0]);
    };
    double error = 0;
    for (int i = -d_prefix_reach; i < d_prefix_reach; ++i)
        error += std::norm(sample(size + i) - turn * sample(i));
    d_inspection.add_prefix_error(error * square(d_conditioning.gain) / (4 * d_prefix_reach), power,
                                  d_next == Part::pilot);
}

void Demodulator::take_out_drift()
{
    fill_ramp(d_ramp.data(), d_ramp.size(), window_phases());
    multiply_conjugate(d_combined.data(), d_combined.data(), d_ramp.data(), d_ramp.size());
}

std::optional<Loss> Demodulator::read_control(const History& history)
{
    const auto power = combine_antennas(history);
    if (!power)
        return Loss::damaged;
    if (!d_pilots_read) {
        d_inspection.add_power(*power);
        inspect_prefix(history, *power);
    }
    const auto before = window_phases();
    take_out_drift();
    const int known = d_format.known_cells, symbol = d_controls_read++;
    d_format.for_each_cell(symbol, -known, 0, [&](int cell, int tone, Sample scrambler) {
        d_known[known + cell] = d_combined[tone] * std::conj(scrambler);
        d_known_gains[known + cell] = d_channel->gains[tone];
        d_known_tones[known + cell] = tone;
    });
    d_drift.follow(d_window.time, fit_phase_line(d_known.data(), d_known_gains.data(),
                                                 d_known_tones.data(), known));

    const auto after = window_phases();
    fill_ramp(d_ramp.data(), d_ramp.size(), before - after);
    multiply(d_combined.data(), d_combined.data(), d_ramp.data(), d_ramp.size());
    d_cells.resize(d_cells.size() + d_format.data_cells);
    Sample* cells = &d_cells[symbol * d_format.data_cells];
    d_format.for_each_cell(symbol, 0, d_format.data_cells, [&](int cell, int tone, Sample chip) {
        cells[cell] = d_combined[tone] * std::conj(chip);
    });

    d_group_opening = d_drift.at(d_window.time);
    return d_controls_read == d_format.control_symbols(0) ? read_header() : std::nullopt;
}

std::optional<Loss> Demodulator::read_header()
{
    const auto bytes = d_decoder.decode(d_cells.data(), d_format.header_cells, header_bytes);
    const auto header = unpack_header(bytes);
    const bool is_known = header.version >= 1 && header.version <= format_version;
    const bool opens_well = is_known && header.direction == d_format.frame.direction &&
                            header.user < max_users && header.users <= max_users;
    if (!passes_crc(bytes)) {
        // Two senders at once still agree on the bits that their headers share.
        if (!d_is_uplink || !opens_well ||
            d_channel->signal * d_conditioning.antennas.size() < sure_header_snr * d_channel->noise)
            return Loss::header;
        d_user = header.user;
        return Loss::collision;
    }
    if (!is_known)
        return Loss::version;
    if (!opens_well || !d_format.allows_pilot_symbols(header.pilot_symbols) ||
        header.payload_bytes > max_payload_bytes)
        return Loss::header;
    d_header = header;
    if (d_is_uplink)
        d_user = header.user;
    d_burst.pilots.resize(std::size_t(d_header->pilot_symbols) * d_format.tones * d_antennas);
    return std::nullopt;
}

/// The user has no beams, so its pilot symbol is its own reference.
std::optional<Loss> Demodulator::read_uplink_pilot(const History& history)
{
    const std::size_t tones = d_format.tones;
    const auto& chosen = d_conditioning.antennas;
    std::fill(d_combined.begin(), d_combined.end(), Sample());
    double power = 0;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Sample* covered = d_spectrum.transform(history, antenna, d_window.start);
        if (!covered)
            return Loss::damaged;
        Sample* heard = &d_heard[antenna * tones];
        multiply_conjugate(heard, covered, d_cover.of(*d_header).data(), tones);
        const std::size_t place = std::find(chosen.begin(), chosen.end(), antenna) - chosen.begin();
        d_inspection.add_reference(heard, place < chosen.size());
        if (place < chosen.size()) {
            add_conjugate_product(d_combined.data(), heard, &d_channel->matched[place * tones],
                                  tones);
            power += energy(covered, tones);
        }
        d_peak = std::max(d_peak, d_spectrum.peak(history, antenna, d_window.start));
    }
    d_group.push_back(d_window);
    ++d_pilots_read;
    const auto line = fit_reference();
    d_inspection.add_power(power / d_format.usable / chosen.size());
    d_inspection.look_for_second_sender(line);
    if (follow_reference(line))
        return std::nullopt;
    return d_inspection.has_second_sender() ? Loss::collision : Loss::damaged;
}

std::optional<Loss> Demodulator::read_pilot(const History& history)
{
    const Sample* covered = d_spectrum.transform(history, 0, d_window.start);
    if (!covered)
        return Loss::damaged;
    const int tones = d_format.tones;
    multiply_conjugate(&d_burst.pilots[std::size_t(d_pilots_read++) * tones], covered,
                       d_cover.of(*d_header).data(), tones);
    inspect_prefix(history, energy(covered, tones) / tones);
    d_peak = std::max(d_peak, d_spectrum.peak(history, 0, d_window.start));
    d_group.push_back(d_window);
    return std::nullopt;
}

std::optional<Loss> Demodulator::read_reference(const History& history)
{
    const Sample* covered = d_spectrum.transform(history, 0, d_window.start);
    if (!covered)
        return Loss::damaged;
    multiply_conjugate(d_heard.data(), covered, d_cover.of(*d_header).data(), d_format.tones);
    multiply_conjugate(d_combined.data(), d_heard.data(), d_channel->matched.data(),
                       d_format.tones);
    const double noise = d_inspection.add_reference(d_heard.data(), true);
    if (!follow_reference(fit_reference()))
        return Loss::damaged;
    refresh_channel(noise);
    return std::nullopt;
}

PhaseLine Demodulator::fit_reference()
{
    take_out_drift();
    return fit_phase_line(d_combined.data(), d_channel->gains.data(), d_indices.data(),
                          d_format.tones);
}

bool Demodulator::follow_reference(const PhaseLine& line)
{
    // If the preamble's channel is plainly gone, the sender stopped or stumbled on the way.
    const double deviation = std::sqrt(d_channel->noise / 2 * line.weight);
    if (line.magnitude < line.weight / 2 - 3 * deviation)
        return false;
    d_drift.follow(d_window.time, line);
    finish_group();
    return true;
}

/// A moving user's paths turn against each other, and the messages come long after the preamble.
void Demodulator::refresh_channel(double noise)
{
    const int tones = d_format.tones;
    fill_ramp(d_ramp.data(), tones, window_phases());
    multiply_conjugate(d_heard.data(), d_heard.data(), d_ramp.data(), tones);
    for (int k = 0; k < tones; ++k)
        d_combined[k] = d_heard[k] - d_channel->matched[k];
    const double change = energy(d_combined.data(), tones) / d_format.usable;
    if (change > 2 * noise) // then the reference is the better of the two
        d_training.refresh(d_heard.data(), 1 - noise / change);
}

double Demodulator::output_gain() const
{
    return 1 / (d_conditioning.gain * std::sqrt(d_format.frame.fft_size) * d_format.tone_amplitude *
                d_header->backoff_gain());
}

void Demodulator::finish_group()
{
    const Drift closing = d_drift.at(d_window.time);
    const std::size_t tones = d_format.tones;
    int pilot = d_pilots_read - d_group.size();
    for (const auto& window : d_group) {
        const auto phases =
            d_drift.tone_phases(d_group_opening.towards(closing, window.time), window.slip);
        // The first symbol keeps its phase and delay, so the trackers' noise stays out of it.
        if (pilot == 0) {
            const double step = two_pi * d_lock.advance / d_format.frame.fft_size;
            d_first_pilot_phases = phases - Ramp{-step * d_format.lowest_tone(), -step};
        }
        fill_ramp(d_ramp.data(), tones, d_first_pilot_phases - phases, output_gain());
        Sample* values = &d_burst.pilots[pilot++ * tones];
        Sample* heard = d_is_uplink ? d_heard.data() : values;
        for (int antenna = 0; antenna < d_antennas; ++antenna)
            multiply(heard + antenna * tones, heard + antenna * tones, d_ramp.data(), tones);
        for (int antenna = 0; d_is_uplink && antenna < d_antennas; ++antenna)
            for (std::size_t k = 0; k < tones; ++k)
                values[k * d_antennas + antenna] = heard[antenna * tones + k];
    }
    d_group.clear();
    d_group_opening = closing;
}

void Demodulator::finish_burst()
{
    d_burst.start = d_lock.start;
    d_burst.header = *d_header;
    d_burst.frequency_offset = d_drift.frequency() / two_pi;
    const auto quality = d_inspection.verdict();
    d_burst.snr_db = 10 * std::log10(quality.signal / quality.noise);
    d_burst.noise_variance = quality.noise * square(output_gain());
    d_burst.collided |= quality.collided;
    d_burst.interfered = quality.interfered && !d_burst.collided;
    d_burst.unsettled = quality.unsettled && d_pilots_read;
    d_burst.clipped = is_full_scale(d_peak);
    d_burst.messages.clear();
    d_burst.failed_messages = 0;
    if (d_header->payload_bytes) {
        const int first = d_format.header_cells;
        d_burst.failed_messages = unpack_messages(
            d_decoder.decode(&d_cells[first], d_cells.size() - first, d_header->payload_bytes),
            d_burst.messages);
    }
}

} // namespace gr::fddcsi::waveform
