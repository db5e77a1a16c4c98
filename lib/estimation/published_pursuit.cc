// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/published_pursuit.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::fddcsi
{
namespace
{

/// On the unit diagonal of the gains' matrix, to cover its rounding.
constexpr float gain_ridge = 1e-5f;

double spacing_of(const ArrayShape& array)
{
    if (!array.is_uniform_line())
        throw std::invalid_argument("method 'published' needs a uniform line of one polarisation; "
                                    "use 'enhanced' for this array");
    return *array.line_spacing;
}

} // namespace

PublishedPursuit::PublishedPursuit(PathFit& fit, const EstimatorOptions& options)
    : Pursuit(fit, options), d_spacing(spacing_of(fit.aperture.array)),
      d_delay_oversampling(options.delay_oversampling.value_or(2)),
      d_angle_oversampling(fit.aperture.antennas > 1 ? options.angle_oversampling.value_or(4) : 1),
      d_delay_fft(d_delay_oversampling * fit.aperture.tones(), Fft::Direction::inverse),
      d_angle_fft(d_angle_oversampling * fit.aperture.antennas, Fft::Direction::inverse),
      d_tones(fit.residual().tiles() * TiledChannel::tile_tones),
      d_spectrum(static_cast<std::size_t>(d_delay_fft.size()) * fit.aperture.antennas),
      d_system(2 * fit.max_paths), d_gains(2 * fit.max_paths), d_ridge(d_gains.size(), gain_ridge)
{
}

void PublishedPursuit::search()
{
    const double entries = d_fit.aperture.entries;
    const double cells = 1.0 * d_fit.aperture.tones() * d_fit.aperture.antennas;
    const double threshold = std::log(cells) - std::log(-std::log1p(-d_options.false_alarm_rate));
    const bool by_false_alarm =
        d_options.stopping_rule == EstimatorOptions::StoppingRule::false_alarm;
    d_fit.paths.clear();
    d_fit.rebuild_residual();
    while (d_fit.room() > 0 && !reached_noise_power()) {
        auto [path, plain_grid_power] = search_grid();
        if (path.power() <= weakest_power() ||
            (by_false_alarm && plain_grid_power * entries < threshold * noise_variance()))
            break;
        path.gain = d_fit.correlate(path).plain;
        for (int round = 0; round < d_options.single_rounds; ++round)
            path = newton_step(path);
        d_fit.add(path);
        for (int round = 0; round < d_options.cyclic_rounds; ++round) {
            for (auto& each : d_fit.paths) {
                d_fit.subtract(each, -1);
                each = newton_step(each);
                d_fit.subtract(each);
            }
        }
        solve_gains();
    }
}

Direction PublishedPursuit::direction_of(double phase_step) const
{
    return d_fit.aperture.array.nearest({d_spacing > 0 ? phase_step / d_spacing : 0});
}

PublishedPursuit::GridPeak PublishedPursuit::search_grid()
{
    const auto& aperture = d_fit.aperture;
    const int rows = d_delay_fft.size(), beams = d_angle_fft.size();
    const std::size_t antennas = aperture.antennas;
    for (std::size_t antenna = 0; antenna < antennas; ++antenna) {
        d_fit.residual().write_antenna(static_cast<int>(antenna), d_tones.data());
        std::copy_n(d_tones.begin(), aperture.tones(), d_delay_fft.input());
        d_delay_fft.execute();
        for (int row = 0; row < rows; ++row)
            d_spectrum[row * antennas + antenna] = d_delay_fft.output()[row];
    }
    GridPeak peak;
    float highest = 0, highest_plain = 0;
    for (int row = 0; row < rows; ++row) {
        std::copy_n(&d_spectrum[row * antennas], antennas, d_angle_fft.input());
        d_angle_fft.execute();
        for (int beam = 0; beam < beams; ++beam) {
            const float power = std::norm(d_angle_fft.output()[beam]);
            if (power <= highest_plain)
                continue;
            const double phase_step = wrapped(1.0 * beam / beams);
            if (std::abs(phase_step) > d_spacing + 0.5 / beams)
                continue;
            if (row % d_delay_oversampling == 0 && beam % d_angle_oversampling == 0)
                highest_plain = power;
            if (power > highest) {
                highest = power;
                peak.path = {1.0 * row / rows, direction_of(phase_step)};
            }
        }
    }
    peak.path.gain[0] = std::sqrt(highest) / aperture.entries;
    peak.plain_grid_power = highest_plain / std::pow(aperture.entries, 2);
    return peak;
}

FittedPath PublishedPursuit::newton_step(FittedPath path) const
{
    const auto& aperture = d_fit.aperture;
    const auto sums = d_fit.residual().correlate<2>(aperture.line_path(path));
    path.gain[0] = sums[0][0] / aperture.entries;
    const auto along = [&](std::complex<double> sum) { return std::conj(path.gain[0]) * sum; };
    const double squint = aperture.squint;
    const double by_delay = -along(sums[1][0]).imag();
    const double by_angle = -along(sums[0][1] + squint * sums[1][1]).imag();
    // The negated Hessian. An axis that is not observed gets any positive entry.
    const double delay_delay = aperture.tones() > 1 ? along(sums[2][0]).real() : 1;
    const double delay_angle = along(sums[1][1] + squint * sums[2][1]).real();
    const double angle_angle =
        aperture.antennas > 1
            ? along(sums[0][2] + squint * (2.0 * sums[1][2] + squint * sums[2][2])).real()
            : 1;
    const double determinant = delay_delay * angle_angle - delay_angle * delay_angle;
    if (delay_delay <= 0 || determinant <= 0)
        return path;

    FittedPath next = path;
    next.delay += (angle_angle * by_delay - delay_angle * by_angle) / (two_pi * determinant);
    double phase_step = aperture.line_path(path).phase_step;
    phase_step += (delay_delay * by_angle - delay_angle * by_delay) / (two_pi * determinant);
    // Past one endfire, a path carries on from the other if the spacing allows it.
    if (std::abs(phase_step) > d_spacing && std::abs(wrapped(phase_step)) <= d_spacing)
        phase_step = wrapped(phase_step);
    next.direction = direction_of(phase_step);
    next.gain = d_fit.correlate(next).plain;
    return next.power() >= path.power() * (1 - 1e-6) ? next : path;
}

void PublishedPursuit::solve_gains()
{
    auto& paths = d_fit.paths;
    const int count = static_cast<int>(paths.size());
    d_system.resize(2 * count);
    for (int a = 0; a < count; ++a) {
        float *real = d_system.row(2 * a), *imaginary = d_system.row(2 * a + 1);
        for (int b = a; b < count; ++b) {
            const auto overlap = d_fit.steering->overlap(paths[a], paths[b], 0).plain();
            real[2 * b] = imaginary[2 * b + 1] = overlap.real();
            real[2 * b + 1] = -overlap.imag();
            imaginary[2 * b] = overlap.imag();
        }
    }
    if (!d_system.factor(d_ridge.data()))
        return;
    // Each pass solves for a correction, so the ridge and the rounding of the matrix drop out.
    for (int pass = 0; pass < 2; ++pass) {
        for (int a = 0; a < count; ++a) {
            const std::complex<float> left(d_fit.correlate(paths[a]).plain[0]);
            d_gains[2 * a] = left.real();
            d_gains[2 * a + 1] = left.imag();
        }
        d_system.forward(d_gains.data());
        d_system.backward(d_gains.data());
        const auto correct = [&](double sign) {
            for (int a = 0; a < count; ++a)
                paths[a].gain[0] += sign * std::complex<double>(d_gains[2 * a], d_gains[2 * a + 1]);
            d_fit.rebuild_residual();
        };
        const double before = d_fit.residual_power();
        correct(1);
        if (d_fit.residual_power() > before * (1 + 1e-5))
            return correct(-1);
    }
}

} // namespace gr::fddcsi
