// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/acquisition.h"

#include <cmath>
#include <map>

namespace gr::fddcsi::waveform
{
namespace
{

// Anything but the preamble passes at one shift with a probability near exp(-threshold).
constexpr double match_threshold = 16;

int commonest_gap(const Samples& pattern)
{
    std::map<int, int> counts;
    for (int i = 0, last = -1; i < static_cast<int>(pattern.size()); ++i) {
        if (pattern[i] == Sample())
            continue;
        if (last >= 0)
            ++counts[i - last];
        last = i;
    }
    const auto rarer = [](const auto& a, const auto& b) { return a.second < b.second; };
    return std::max_element(counts.begin(), counts.end(), rarer)->first;
}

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
}

std::optional<Lock> Acquisition::acquire(const History& history, const Candidate& candidate,
                                         const Conditioning& conditioning)
{
    // A window in the middle of the preamble stays inside it though the candidate is well off.
    const int period = d_format.period, prefix = d_format.frame.cyclic_prefix;
    const auto window =
        std::min(candidate.preamble_start + (prefix + period) / 2, history.end() - period);
    d_spectrum.tune(candidate.frequency, d_format.lowest_preamble_tone() - d_max_shift,
                    conditioning);
    if (!read_spectra(history, window))
        return std::nullopt;
    const auto match = find_match();
    if (!match)
        return std::nullopt;
    measure_delay_profile(match->shift);

    // The profile repeats, the sooner for a comb of tones: take the peak nearest the candidate.
    const auto expected = candidate.preamble_start + prefix - window;
    const int reach = period / d_gap / 2;
    auto strongest = expected;
    float highest = 0;
    for (auto delay = expected - reach; delay < expected + reach; ++delay) {
        if (delay_power(delay) > highest) {
            highest = delay_power(delay);
            strongest = delay;
        }
    }
    return Lock{window + strongest - prefix - d_format.lead_in,
                candidate.frequency + two_pi * (match->shift - d_max_shift) / period,
                window_advance(strongest), match->strength / conditioning.gain / conditioning.gain};
}

bool Acquisition::read_spectra(const History& history, std::int64_t start)
{
    std::fill(d_power.begin(), d_power.end(), 0.0f);
    std::fill(d_products.begin(), d_products.end(), Sample());
    const int unwrapped = std::min(d_span, d_format.period);
    for (int antenna = 0; antenna < history.antennas(); ++antenna) {
        const Sample* tones = d_spectrum.transform(history, antenna, start);
        if (!tones)
            return false;
        Sample* spectrum = &d_spectra[std::size_t(antenna) * d_span];
        std::copy_n(tones, d_span - unwrapped, std::copy_n(tones, unwrapped, spectrum));
        add_power(d_power.data(), spectrum, d_span);
        add_conjugate_product(d_products.data(), spectrum + d_gap, spectrum, d_products.size());
    }
    return true;
}

std::optional<Acquisition::Match> Acquisition::find_match()
{
    // Neighbouring tones share their channel, so their product is the preamble's at any timing.
    d_limiter.weigh(&d_power[d_max_shift], d_weights.data());
    for (int i = 0; i < d_tones - d_gap; ++i) {
        const float low = d_weights[i], high = d_weights[i + d_gap];
        d_products[d_max_shift + i] *= std::min(low ? low : 1, high ? high : 1);
    }
    Match best;
    for (int shift = 0; shift <= 2 * d_max_shift; ++shift) {
        const float strength =
            std::abs(conjugate_dot(&d_products[shift], d_pairs.data(), d_pairs.size()));
        if (strength > best.strength)
            best = {shift, strength};
    }
    double by_chance = 0;
    for (std::size_t i = 0; i < d_pairs.size(); ++i)
        by_chance += std::norm(d_products[best.shift + i]) * std::norm(d_pairs[i]);
    return best.strength > std::sqrt(match_threshold * by_chance) ? std::optional(best)
                                                                  : std::nullopt;
}

void Acquisition::measure_delay_profile(int shift)
{
    d_limiter.weigh(&d_power[shift], d_weights.data());
    std::fill(d_profile.begin(), d_profile.end(), 0.0f);
    for (std::size_t first = shift; first < d_spectra.size(); first += d_span) {
        multiply_conjugate(d_inverse.input(), &d_spectra[first], d_format.preamble.data(), d_tones);
        multiply(d_inverse.input(), d_inverse.input(), d_weights.data(), d_tones);
        d_inverse.execute();
        add_power(d_profile.data(), d_inverse.output(), d_profile.size());
    }
}

float Acquisition::delay_power(std::int64_t delay) const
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
