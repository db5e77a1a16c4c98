// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/inspection.h"

#include <cmath>

namespace gr::fddcsi::waveform
{
namespace
{

// Standard deviations by which a reading must stand out from chance.
constexpr double sure = 4;
// Of the signal. Sound radios distort by less, and the fits gain more than this over a tone.
constexpr double harmless_share = 3e-3;
// The quietest block reads low, and a radio's filter puts more than the mean noise on each tone.
constexpr double quiet_power_margin = 2;
// Of a second sender's power, what must show: in part it resembles the first, or turns away.
constexpr double visible_share = 0.25;
// Power that grows by this between symbols leaves the first pilot about 2% too weak.
constexpr double settled_growth = 0.1;
// A few samples of the prefix give only a rough reading, and a late echo reaches them first.
constexpr double prefix_error_ratio = 4, harmless_prefix_share = 1e-2;

} // namespace

Inspection::Inspection(const BurstFormat& format) : d_format(format), d_meter(format) {}

void Inspection::begin(const ControlChannel& channel, const Conditioning& conditioning)
{
    d_channel = &channel;
    d_conditioning = &conditioning;
    std::copy_n(channel.powers, 2, d_powers);
    d_all = d_chosen = {};
    d_control_prefix_error = d_pilot_interference = {};
    d_has_second_sender = false;
}

void Inspection::add_power(double power)
{
    d_powers[0] = d_powers[1];
    d_powers[1] = power;
}

void Inspection::add_prefix_error(double error, double symbol_power, bool is_pilot)
{
    if (!is_pilot)
        return d_control_prefix_error.add(error);
    const double usual = std::max(receiver_noise(), d_control_prefix_error.value());
    const bool is_hit =
        error > prefix_error_ratio * usual && error > harmless_prefix_share * symbol_power;
    d_pilot_interference.add(is_hit ? error - usual : 0);
}

double Inspection::add_reference(const Sample* tones, bool is_chosen)
{
    const double power = energy(tones, d_format.tones) / d_format.usable;
    const double noise = d_meter.works() ? d_meter.read(tones) : d_channel->noise;
    for (auto* references : {&d_all, is_chosen ? &d_chosen : nullptr}) {
        if (references) {
            references->power.add(power);
            references->noise.add(noise);
        }
    }
    return noise;
}

/// The preamble's own reading is too high while a transmitter settles, or if two send it.
double Inspection::receiver_noise() const
{
    return std::min(d_channel->noise, quiet_power_margin * d_conditioning->quiet_power);
}

bool Inspection::stands_out(double noise) const
{
    return d_meter.works() && noise > receiver_noise() * (2 + sure * d_meter.deviation()) &&
           noise > harmless_share * d_channel->signal;
}

void Inspection::look_for_second_sender(const PhaseLine& fit)
{
    // All senders share the preamble, but each has its own cover. A second one is therefore part
    // of the preamble's channel, and white noise of the same power on the pilots.
    const double noise = d_chosen.noise.value(), signal = d_chosen.power.value() - noise;
    if (!stands_out(noise))
        return;
    double preamble_noise = 0;
    for (int antenna = 0; antenna < d_chosen.noise.count; ++antenna)
        preamble_noise +=
            d_meter.read(&d_channel->matched[antenna * d_format.tones]) * d_format.usable;
    const double shared = fit.magnitude * fit.magnitude / (fit.weight - preamble_noise);
    const double unexplained = signal - shared / d_format.usable / d_chosen.noise.count;
    d_has_second_sender =
        unexplained > noise * std::max(visible_share, sure * d_meter.deviation()) &&
        noise - receiver_noise() > visible_share * unexplained;
}

bool Inspection::rises(double from, double to) const
{
    const double values = d_format.usable * d_conditioning->antennas.size();
    const double deviation = 2 * std::sqrt(d_channel->noise * to / values);
    return to - from > std::max(settled_growth * from, sure * deviation);
}

Quality Inspection::verdict() const
{
    Quality quality{d_channel->signal, d_channel->noise};
    if (d_all.noise.count && d_meter.works()) {
        // Two readings of one noise are averaged. If they differ, the references' is the pilots'.
        const double noise = std::max(d_all.noise.value(), quality.signal / max_snr);
        const double later = d_all.noise.count / d_meter.deviation() / d_meter.deviation();
        const double earlier =
            d_format.preamble_factor * d_format.usable * d_conditioning->antennas.size();
        const bool differ =
            std::abs(std::log(noise / quality.noise)) > sure * std::sqrt(1 / earlier + 1 / later);
        quality.noise += (noise - quality.noise) * (differ ? 1 : later / (earlier + later));
        if (differ || d_all.power.count > d_chosen.power.count)
            quality.signal =
                std::max(d_all.power.value() - quality.noise, quality.noise / d_format.usable);
    }
    quality.noise += d_pilot_interference.value();
    quality.collided = d_has_second_sender;
    quality.unsettled =
        rises(d_channel->powers[0], d_channel->powers[1]) && rises(d_powers[0], d_powers[1]);
    quality.interfered = !quality.collided && !quality.unsettled &&
                         (stands_out(d_chosen.noise.value()) || d_pilot_interference.sum > 0);
    return quality;
}

} // namespace gr::fddcsi::waveform
