// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/channel_model.h>

#include "model/tiled_channel.h"
#include "model/vector3.h"

#include <cmath>
#include <stdexcept>

namespace gr::fddcsi
{

std::array<double, 3> Path::direction() const
{
    const double level = std::cos(elevation);
    return {std::sin(angle) * level, -std::sin(elevation), -std::cos(angle) * level};
}

void channel_response(const Band& band, const std::vector<Path>& paths, bool narrowband,
                      std::complex<float>* channel)
{
    band.validate();
    TiledChannel sum(std::vector<bool>(band.subcarriers, true), band.antennas);
    const int centre_tone = band.subcarriers / 2, centre_antenna = band.antennas / 2;
    const bool is_line = band.positions.empty() && band.polarisation.empty();
    const double squint_spacing = narrowband ? 0 : band.subcarrier_spacing;
    std::vector<AntennaPath> on_antennas(is_line ? 0 : band.antennas);
    for (const auto& path : paths) {
        const auto gains = path.gain + path.second_gain;
        if (!std::isfinite(path.delay + path.angle + path.elevation + gains.real() + gains.imag()))
            throw std::invalid_argument("delay, angle, elevation and gain must be finite");
        const double delay = path.delay * band.subcarrier_spacing;
        const Vector3 direction = path.direction();
        if (is_line) {
            const double lag = band.element_spacing * direction[0] / speed_of_light;
            sum.assign_sum(
                sum, std::array{LinePath{path.gain, delay, lag * band.carrier, lag * squint_spacing,
                                         static_cast<double>(centre_tone),
                                         static_cast<double>(centre_antenna)}});
            continue;
        }
        for (int antenna = 0; antenna < band.antennas; ++antenna) {
            const double lag = dot(band.position_of(antenna), direction) / speed_of_light;
            const std::complex<float> gain(band.polarisation_of(antenna) ? path.second_gain
                                                                         : path.gain);
            on_antennas[antenna] = {gain, lag * band.carrier, delay + lag * squint_spacing};
        }
        sum.assign_sum<1>(sum, {on_antennas.data()}, centre_tone);
    }
    sum.write(channel);
}

} // namespace gr::fddcsi
