// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/aperture.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi
{

Aperture::Aperture(const Band& band, bool narrowband) : antennas(band.antennas)
{
    band.validate();
    std::vector<int> used;
    for (int subcarrier = 0; subcarrier < band.subcarriers; ++subcarrier)
        if (band.mask[subcarrier])
            used.push_back(subcarrier);
    first_subcarrier = used.front();
    int stride = 0;
    for (int subcarrier : used)
        stride = std::gcd(stride, subcarrier - first_subcarrier);
    subcarrier_stride = std::max(stride, 1);
    for (int& tone : used)
        tone = (tone - first_subcarrier) / subcarrier_stride;

    usable_tones = static_cast<int>(used.size());
    entries = static_cast<double>(usable_tones) * antennas;
    origin_tone =
        static_cast<int>(std::accumulate(used.begin(), used.end(), 0.0) / usable_tones + 0.5);
    usable.resize(used.back() + 1);
    double squares = 0;
    for (int tone : used) {
        usable[tone] = true;
        squares += std::pow(tone - origin_tone, 2);
    }
    tone_spread = std::sqrt(squares / usable_tones);
    origin_antenna = (antennas - 1) / 2.0;
    antenna_spread = std::sqrt((std::pow(antennas, 2) - 1) / 12);

    const int origin_subcarrier =
        first_subcarrier + origin_tone * subcarrier_stride - band.subcarriers / 2;
    d_tone_spacing = subcarrier_stride * band.subcarrier_spacing;
    d_origin_offset = origin_subcarrier * band.subcarrier_spacing;
    d_antenna_offset = antennas % 2 ? 0 : -0.5;
    // Only a tone at 0 Hz meets the floor. It sees no angle.
    const double frequency =
        std::max(band.carrier + (narrowband ? 0 : d_origin_offset), band.subcarrier_spacing / 2);
    squint = narrowband ? 0 : d_tone_spacing / frequency;
    max_nu = antennas > 1 ? band.element_spacing * frequency / speed_of_light : 0;
}

Path Aperture::to_path(const Atom& atom) const
{
    const double delay = wrapped(atom.mu - d_antenna_offset * atom.nu * squint) / d_tone_spacing;
    const double sine = max_nu > 0 ? std::clamp(atom.nu / max_nu, -1.0, 1.0) : 0;
    return {delay, std::asin(sine),
            atom.gain * phasor(d_origin_offset * delay + d_antenna_offset * atom.nu)};
}

double Aperture::squared_distance(const Atom& a, const Atom& b) const
{
    return std::pow(delay_radians(wrapped(a.mu - b.mu)), 2) +
           std::pow(angle_radians(wrapped(a.nu - b.nu)), 2);
}

Atom Aperture::moved(Atom atom, double delay_step, double angle_step) const
{
    if (tone_spread > 0)
        atom.mu += delay_step / delay_radians(1);
    if (antenna_spread > 0)
        atom.nu = std::clamp(atom.nu + angle_step / angle_radians(1), -max_nu, max_nu);
    return atom;
}

} // namespace gr::fddcsi
