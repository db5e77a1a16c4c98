// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/control_channel.h"

#include <cmath>
#include <numeric>

namespace gr::fddcsi::waveform
{
namespace
{

// Above this ratio, or half of it on several antennas, the plain estimate costs the decoder nothing
// that it needs.
constexpr double clean_snr = 10;

} // namespace

Training::Training(const BurstFormat& format)
    : d_format(format), d_antennas(format.frame.receive_antennas()),
      d_tones(format.preamble.size()), d_spectrum(format.period), d_limiter(format.preamble),
      d_inverse(format.period, Fft::Direction::inverse),
      d_forward(format.period, Fft::Direction::forward),
      d_periods(std::size_t(2) * d_antennas * d_tones),
      d_taps(std::size_t(d_antennas) * format.period), d_scratch(d_tones), d_power(d_tones),
      d_weights(d_tones), d_profile(format.period), d_indices(d_tones),
      d_subcarrier_weights(format.tones),
      d_usable(d_tones - std::count(format.preamble.begin(), format.preamble.end(), Sample()))
{
    std::iota(d_indices.begin(), d_indices.end(), 0.0f);
    d_channel.matched.resize(std::size_t(d_antennas) * format.tones);
    d_channel.gains.resize(format.tones);
}

Sample* Training::period_tones(int period, int antenna)
{
    return &d_periods[std::size_t(period * d_antennas + antenna) * d_tones];
}

const ControlChannel* Training::train(const History& history, std::int64_t start, double frequency,
                                      const Conditioning& conditioning)
{
    d_spectrum.tune(frequency, d_format.lowest_preamble_tone(), conditioning);
    d_antennas = conditioning.antennas.size();
    d_channel.powers[0] = d_channel.powers[1] = 0;
    std::fill(d_power.begin(), d_power.end(), 0.0f);
    std::fill(d_scratch.begin(), d_scratch.end(), Sample());
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        for (int period = 0; period < 2; ++period) {
            const Sample* tones = d_spectrum.transform(history, conditioning.antennas[antenna],
                                                       start + period * d_format.period);
            if (!tones)
                return nullptr;
            multiply_conjugate(period_tones(period, antenna), tones, d_format.preamble.data(),
                               d_tones);
            add_power(d_power.data(), tones, d_tones);
            d_channel.powers[period] +=
                energy(period_tones(period, antenna), d_tones) / d_usable / d_antennas;
        }
        add_conjugate_product(d_scratch.data(), period_tones(1, antenna), period_tones(0, antenna),
                              d_tones);
    }
    d_limiter.weigh(d_power.data(), d_weights.data());
    for (int i = 0; i < d_tones; ++i) {
        const float weight = d_weights[i] * d_weights[i];
        d_scratch[i] *= weight;
        d_power[i] *= weight / 2;
    }
    d_channel.turn = fit_phase_line(d_scratch.data(), d_power.data(), d_indices.data(), d_tones);

    average_periods();
    if (!(d_channel.noise > 0))
        return nullptr;
    if (d_channel.signal * std::min(d_antennas, 2) < clean_snr * d_channel.noise)
        suppress_noise();
    pick_subcarriers();
    return &d_channel;
}

void Training::average_periods()
{
    float* difference_power = d_profile.data();
    std::fill_n(difference_power, d_tones, 0.0f);
    fill_ramp(d_scratch.data(), d_tones, {-d_channel.turn.phase_at(0), -d_channel.turn.slope});
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        Sample *first = period_tones(0, antenna), *second = period_tones(1, antenna);
        multiply(second, second, d_scratch.data(), d_tones);
        for (int i = 0; i < d_tones; ++i) {
            const auto sum = first[i] + second[i];
            second[i] -= first[i];
            first[i] = sum * (d_weights[i] / 2);
        }
        add_power(difference_power, second, d_tones);
    }
    double total = 0, noise = 0;
    int clean_tones = 0;
    for (int i = 0; i < d_tones; ++i) {
        if (d_weights[i] == 1) {
            total += d_power[i];
            noise += difference_power[i] / 2;
            ++clean_tones;
        }
    }
    d_channel.signal = (total - noise) / clean_tones / d_antennas;
    d_channel.noise = std::max(noise / clean_tones / d_antennas, d_channel.signal / max_snr);
}

void Training::suppress_noise()
{
    // A channel has few delays, while noise has them all.
    const int period = d_format.period;
    std::fill(d_profile.begin(), d_profile.end(), 0.0f);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        std::copy_n(period_tones(0, antenna), d_tones, d_inverse.input());
        d_inverse.execute();
        std::copy_n(d_inverse.output(), period, &d_taps[std::size_t(antenna) * period]);
        add_power(d_profile.data(), d_inverse.output(), period);
    }
    const double noise_floor = d_channel.noise / 2 * d_usable * d_antennas;
    const float cut = noise_floor * (1 + 1.5 / std::sqrt(d_antennas));
    for (auto& power : d_profile)
        power = (1 - cut / std::max(power, cut)) / period;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        multiply(d_forward.input(), &d_taps[std::size_t(antenna) * period], d_profile.data(),
                 period);
        d_forward.execute();
        std::copy_n(d_forward.output(), d_tones, period_tones(0, antenna));
    }
}

void Training::pick_subcarriers()
{
    const int tones = d_format.tones, factor = d_format.preamble_factor;
    std::fill(d_channel.gains.begin(), d_channel.gains.end(), 0.0f);
    d_subcarrier_weights.assign(tones, 1);
    for (int offset = 0; offset < factor; ++offset)
        for (int k = 0; k < tones; ++k)
            d_subcarrier_weights[k] =
                std::min(d_subcarrier_weights[k], d_weights[k * factor + offset]);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Sample* fine = period_tones(0, antenna) + d_format.centre_offset();
        Sample* matched = &d_channel.matched[std::size_t(antenna) * tones];
        for (int k = 0; k < tones; ++k)
            matched[k] = fine[k * factor] * d_subcarrier_weights[k];
        add_power(d_channel.gains.data(), matched, tones);
    }
}

void Training::refresh(const Sample* newer, float share)
{
    for (int k = 0; k < d_format.tones; ++k) {
        const float weight = d_subcarrier_weights[k];
        d_channel.matched[k] += share * (weight * weight * newer[k] - d_channel.matched[k]);
        d_channel.gains[k] = std::norm(d_channel.matched[k]);
    }
}

} // namespace gr::fddcsi::waveform
