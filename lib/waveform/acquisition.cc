// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/acquisition.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Anything but the preamble passes at one shift with a probability near exp(-threshold).
constexpr double match_threshold = 16;

} // namespace

Acquisition::Acquisition(const BurstFormat& format)
    : d_format(format), d_tones(format.preamble.size()), d_max_shift(format.max_shift),
      d_span(d_tones + 2 * d_max_shift), d_gap(commonest_gap(format.preamble)),
      d_pairs(d_tones - d_gap), d_spectrum(format.period), d_limiter(format.preamble),
      d_inverse(format.period, Fft::Direction::inverse),
      d_spectra(std::size_t(format.frame.receive_antennas()) * d_span), d_products(d_span - d_gap),
      d_power(d_span), d_weights(d_tones), d_profile(format.period)
{
    multiply_conjugate(d_pairs.data(), &format.preamble[d_gap], format.preamble.data(),
                       d_pairs.size());
    std::copy(d_pairs.begin(), d_pairs.end(), d_inverse.input());
    d_inverse.execute();
    d_pair_delays.assign(d_inverse.output(), d_inverse.output() + format.period);
}

/// A window in the middle of the preamble stays inside it though the candidate is well off.
std::int64_t Acquisition::window_of(const History& history, const Candidate& candidate) const
{
    return std::min(candidate.preamble_start + (d_format.frame.cyclic_prefix + d_format.period) / 2,
                    history.end() - d_format.period);
}

std::optional<Lock> Acquisition::acquire(const History& history, const Candidate& candidate,
                                         const Conditioning& conditioning)
{
    const int period = d_format.period, prefix = d_format.frame.cyclic_prefix;
    const auto window = window_of(history, candidate);
    d_spectrum.tune(candidate.frequency, d_format.lowest_preamble_tone() - d_max_shift,
                    conditioning);
    if (!read_spectra(history, window, conditioning.antennas))
        return std::nullopt;
    const auto match = find_match();
    if (!match)
        return std::nullopt;
    measure_delay_profile(match->shift, conditioning.antennas.size());

    // The profile repeats, the sooner for a comb of tones: take the peak nearest the candidate.
    const auto expected = candidate.preamble_start + prefix - window;
    const int reach = period / d_gap / 2;
    auto strongest = expected;
    float highest = 0;
    for (auto delay = expected - reach; delay < expected + reach; ++delay) {
        if (const float power = delay_power(delay); power > highest) {
            highest = power;
            strongest = delay;
        }
    }
    return Lock{window + strongest - prefix - d_format.lead_in,
                candidate.frequency + two_pi * (match->shift - d_max_shift) / period,
                window_advance(strongest),
                match->strength / conditioning.gain / conditioning.gain /
                    conditioning.antennas.size()};
}

std::optional<double> Acquisition::find_offset(const History& history, const Candidate& candidate,
                                               const Conditioning& conditioning)
{
    // The match of `find_match`, at every shift at once by way of the transform.
    const int period = d_format.period;
    d_spectrum.tune(candidate.frequency, d_format.lowest_preamble_tone(), conditioning);
    Sample* products = d_inverse.input();
    std::fill_n(products, period, 0);
    for (const int antenna : conditioning.antennas)
        if (const Sample* tones =
                d_spectrum.transform(history, antenna, window_of(history, candidate)))
            add_conjugate_product(products, tones + d_gap, tones, period - d_gap);
    const double by_chance = double(energy(products, period)) * period * period;
    d_inverse.execute();
    multiply_conjugate(products, d_pair_delays.data(), d_inverse.output(), period);
    d_inverse.execute();
    std::fill_n(products, period, 0); // `measure_delay_profile` pads with these

    const Sample* matches = d_inverse.output();
    const Sample* best = std::max_element(
        matches, matches + period, [](Sample a, Sample b) { return std::norm(a) < std::norm(b); });
    if (!(std::norm(std::complex<double>(*best)) >
          (match_threshold + std::log(period)) * by_chance))
        return std::nullopt;
    return std::remainder(candidate.frequency + two_pi * (best - matches) / period, two_pi);
}

bool Acquisition::read_spectra(const History& history, std::int64_t start,
                               const std::vector<int>& antennas)
{
    std::fill(d_power.begin(), d_power.end(), 0.0f);
    std::fill(d_products.begin(), d_products.end(), Sample());
    const int unwrapped = std::min(d_span, d_format.period);
    Sample* spectrum = d_spectra.data();
    for (const int antenna : antennas) {
        const Sample* tones = d_spectrum.transform(history, antenna, start);
        if (!tones)
            return false;
        std::copy_n(tones, d_span - unwrapped, std::copy_n(tones, unwrapped, spectrum));
        add_power(d_power.data(), spectrum, d_span);
        add_conjugate_product(d_products.data(), spectrum + d_gap, spectrum, d_products.size());
        spectrum += d_span;
    }
    return true;
}

std::optional<Acquisition::Match> Acquisition::find_match()
{
    // Neighbouring tones share their channel, so their product is the preamble's at any timing.
    d_limiter.weigh(&d_power[d_max_shift], d_weights.data());
    for (auto& weight : d_weights)
        weight += weight == 0;
    for (int i = 0; i < d_tones - d_gap; ++i)
        d_weights[i] = std::min(d_weights[i], d_weights[i + d_gap]);
    multiply(&d_products[d_max_shift], &d_products[d_max_shift], d_weights.data(), d_tones - d_gap);
    Match best;
    for (int shift = 0; shift <= 2 * d_max_shift; ++shift) {
        const float strength =
            std::abs(conjugate_dot(&d_products[shift], d_pairs.data(), d_pairs.size()));
        if (strength > best.strength)
            best = {shift, strength};
    }
    Sample* paired = &d_products[best.shift];
    multiply(paired, paired, d_pairs.data(), d_pairs.size());
    const double by_chance = energy(paired, d_pairs.size());
    return best.strength > std::sqrt(match_threshold * by_chance) ? std::optional(best)
                                                                  : std::nullopt;
}

void Acquisition::measure_delay_profile(int shift, int antennas)
{
    d_limiter.weigh(&d_power[shift], d_weights.data());
    std::fill(d_profile.begin(), d_profile.end(), 0.0f);
    for (std::size_t first = shift; antennas--; first += d_span) {
        multiply_conjugate(d_inverse.input(), &d_spectra[first], d_format.preamble.data(), d_tones);
        multiply(d_inverse.input(), d_inverse.input(), d_weights.data(), d_tones);
        d_inverse.execute();
        add_power(d_profile.data(), d_inverse.output(), d_profile.size());
    }
}

inline float Acquisition::delay_power(std::int64_t delay) const
{
    while (delay < 0)
        delay += d_format.period;
    while (delay >= d_format.period)
        delay -= d_format.period;
    return d_profile[delay];
}

int Acquisition::window_advance(std::int64_t strongest) const
{
    // Interference between symbols is least when as much power comes too early as too late.
    const int prefix = d_format.frame.cyclic_prefix;
    const int reach = std::min(prefix, d_format.period / d_gap / 2);
    const auto power = [&](int delay) {
        return std::abs(delay) <= reach ? delay_power(strongest + delay) : 0;
    };
    int least = 0, most = prefix;
    double early = 0, late = 0; // what misses the prefix at an advance of `most`, and of `least`
    while (least < most) {
        const double if_lowered = early + power(-most), if_raised = late + power(prefix - least);
        if (if_lowered < if_raised || (if_lowered == if_raised && least > prefix - most)) {
            early = if_lowered;
            --most;
        } else {
            late = if_raised;
            ++least;
        }
    }
    return least;
}

} // namespace gr::fddcsi::waveform
