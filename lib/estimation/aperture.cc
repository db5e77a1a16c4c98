// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/aperture.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi
{

ObservedTones::ObservedTones(const Band& band, bool narrowband)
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
    origin_tone =
        static_cast<int>(std::accumulate(used.begin(), used.end(), 0.0) / usable_tones + 0.5);
    usable.resize(used.back() + 1);
    double squares = 0;
    for (int tone : used) {
        usable[tone] = true;
        squares += std::pow(tone - origin_tone, 2);
    }
    tone_spread = std::sqrt(squares / usable_tones);

    const int origin_subcarrier =
        first_subcarrier + origin_tone * subcarrier_stride - band.subcarriers / 2;
    tone_spacing = subcarrier_stride * band.subcarrier_spacing;
    origin_offset = origin_subcarrier * band.subcarrier_spacing;
    // Only a tone at 0 Hz meets the floor. It sees no angle.
    const double frequency =
        std::max(band.carrier + (narrowband ? 0 : origin_offset), band.subcarrier_spacing / 2);
    squint = narrowband ? 0 : tone_spacing / frequency;
    wavelength = speed_of_light / frequency;
}

Aperture::Aperture(const Band& band, bool narrowband)
    : ObservedTones(band, narrowband), array(band, wavelength), antennas(band.antennas),
      entries(static_cast<double>(usable_tones) * antennas)
{
}

Path Aperture::to_path(const FittedPath& path) const
{
    const Vector3& cosines = path.direction.cosines;
    const double delay = wrapped(path.delay - dot(array.centre, cosines) * squint) / tone_spacing;
    PerPolarisation gain{};
    for (int index = 0; index < array.polarisations(); ++index) {
        const auto& each = array.by_polarisation[index];
        gain[index] = path.gain[index] / each.root_share *
                      phasor(origin_offset * delay + dot(array.centre + each.offset, cosines));
    }
    // Subtracting from zero leaves no -0, which would turn the angle at a pole to π.
    const auto [x, y, z] = array.to_world(cosines);
    const double elevation = y == 0 ? 0 : std::atan2(-y, std::sqrt(x * x + z * z));
    return {delay, std::atan2(x, 0 - z), gain[0], elevation, gain[1]};
}

FittedPath Aperture::from_path(const Path& path) const
{
    FittedPath result{
        0, array.turned({array.from_world(path.direction())}, 0, 0), {path.gain, path.second_gain}};
    const Vector3& cosines = result.direction.cosines;
    result.delay = path.delay * tone_spacing + dot(array.centre, cosines) * squint;
    for (int index = 0; index < array.polarisations(); ++index) {
        const auto& each = array.by_polarisation[index];
        result.gain[index] *= each.root_share * phasor(-origin_offset * path.delay -
                                                       dot(array.centre + each.offset, cosines));
    }
    return result;
}

double Aperture::angle_radians(const Direction& a, const Direction& b) const
{
    Vector3 change = a.cosines - b.cosines;
    if (const double spacing = array.line_spacing.value_or(0); spacing > 0)
        change[0] = wrapped(change[0] * spacing) / spacing; // a whole turn apart, they look alike
    return array.radians(change);
}

double Aperture::squared_distance(const FittedPath& a, const FittedPath& b) const
{
    return std::pow(delay_radians(wrapped(a.delay - b.delay)), 2) +
           std::pow(angle_radians(a.direction, b.direction), 2);
}

FittedPath Aperture::moved(FittedPath path, const Step& step) const
{
    if (tone_spread > 0)
        path.delay += step[0] / delay_radians(1);
    path.direction = array.turned(path.direction, step[1], step[2]);
    return path;
}

} // namespace gr::fddcsi
