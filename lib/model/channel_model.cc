// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/channel_model.h>

#include "model/tiled_channel.h"

#include <cmath>
#include <stdexcept>

namespace gr::fddcsi
{

void channel_response(const Band& band, const std::vector<Path>& paths, bool narrowband,
                      std::complex<float>* channel)
{
    band.validate();
    TiledChannel sum(std::vector<bool>(band.subcarriers, true), band.antennas);
    const int centre_tone = band.subcarriers / 2, centre_antenna = band.antennas / 2;
    for (const auto& path : paths) {
        if (!std::isfinite(path.delay + path.angle + path.gain.real() + path.gain.imag()))
            throw std::invalid_argument("delay, angle and gain must be finite");
        const double element_delay = band.element_spacing * std::sin(path.angle) / speed_of_light;
        const Wave wave{path.gain,
                        path.delay * band.subcarrier_spacing,
                        element_delay * band.carrier,
                        narrowband ? 0 : element_delay * band.subcarrier_spacing,
                        static_cast<double>(centre_tone),
                        static_cast<double>(centre_antenna)};
        sum.assign_sum(sum, std::array{wave});
    }
    sum.write(channel);
}

} // namespace gr::fddcsi
