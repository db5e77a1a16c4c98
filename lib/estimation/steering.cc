// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/steering.h"

namespace gr::fddcsi
{
namespace
{

std::vector<int> tone_positions(const Aperture& aperture)
{
    std::vector<int> positions;
    for (int tone = 0; tone < aperture.tones(); ++tone)
        if (aperture.usable[tone])
            positions.push_back(tone - aperture.origin_tone);
    return positions;
}

} // namespace

Steering::Steering(const Aperture& aperture)
    : d_aperture(aperture), d_tones(tone_positions(aperture)),
      d_delay_slope(aperture.tone_spread > 0 ? 1 / aperture.tone_spread : 0)
{
}

std::unique_ptr<Steering> Steering::make(const Aperture& aperture)
{
    return aperture.array.is_uniform_line() ? for_line(aperture) : for_any_array(aperture);
}

int Steering::subarrays_for(double extent) const
{
    const double cells = 2 * extent * d_aperture.squint * d_aperture.tones();
    return static_cast<int>(std::clamp<double>(std::ceil(cells), 1, most_subarrays));
}

} // namespace gr::fddcsi
