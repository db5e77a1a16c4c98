// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/published_pursuit.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{

PublishedPursuit::PublishedPursuit(PathFit& fit, const EstimatorOptions& options)
    : Pursuit(fit, options), d_delay_oversampling(options.delay_oversampling.value_or(2)),
      d_angle_oversampling(fit.aperture.antennas > 1 ? options.angle_oversampling.value_or(4) : 1),
      d_delay_fft(d_delay_oversampling * fit.aperture.tones(), Fft::Direction::inverse),
      d_angle_fft(d_angle_oversampling * fit.aperture.antennas, Fft::Direction::inverse),
      d_tones(fit.residual().tiles() * TiledChannel::tile_tones),
      d_spectrum(static_cast<std::size_t>(d_delay_fft.size()) * fit.aperture.antennas),
      d_system(2 * fit.max_atoms), d_gains(2 * fit.max_atoms), d_ridge(d_gains.size(), 1e-5f)
{
}

void PublishedPursuit::search()
{
    const double entries = d_fit.aperture.entries;
    const double cells = 1.0 * d_fit.aperture.tones() * d_fit.aperture.antennas;
    const double threshold = std::log(cells) - std::log(-std::log1p(-d_options.false_alarm_rate));
    const bool by_false_alarm =
        d_options.stopping_rule == EstimatorOptions::StoppingRule::false_alarm;
    d_fit.atoms.clear();
    d_fit.rebuild_residual();
    while (d_fit.room() > 0 && !reached_noise_power()) {
        auto [atom, plain_grid_power] = search_grid();
        if (std::norm(atom.gain) <= weakest_power() ||
            (by_false_alarm && plain_grid_power * entries < threshold * noise_variance()))
            break;
        atom.gain = d_fit.correlate(atom).plain;
        for (int round = 0; round < d_options.single_rounds; ++round)
            atom = newton_step(atom);
        d_fit.add(atom);
        for (int round = 0; round < d_options.cyclic_rounds; ++round) {
            for (auto& each : d_fit.atoms) {
                d_fit.subtract(each, -1);
                each = newton_step(each);
                d_fit.subtract(each);
            }
        }
        solve_gains();
    }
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
            const double nu = wrapped(1.0 * beam / beams);
            if (std::abs(nu) > aperture.max_nu + 0.5 / beams)
                continue;
            if (row % d_delay_oversampling == 0 && beam % d_angle_oversampling == 0)
                highest_plain = power;
            if (power > highest) {
                highest = power;
                peak.atom = aperture.moved({1.0 * row / rows, nu, {}}, 0, 0);
            }
        }
    }
    peak.atom.gain = std::sqrt(highest) / aperture.entries;
    peak.plain_grid_power = highest_plain / std::pow(aperture.entries, 2);
    return peak;
}

Atom PublishedPursuit::newton_step(Atom atom) const
{
    const auto& aperture = d_fit.aperture;
    const auto sums = d_fit.residual().correlate<2>(aperture.wave(atom));
    atom.gain = sums[0][0] / aperture.entries;
    const auto along = [&](std::complex<double> sum) { return std::conj(atom.gain) * sum; };
    const double squint = aperture.squint;
    const double slope_mu = -along(sums[1][0]).imag();
    const double slope_nu = -along(sums[0][1] + squint * sums[1][1]).imag();
    // The negated Hessian. An axis that is not observed gets any positive entry.
    const double mu_mu = aperture.tones() > 1 ? along(sums[2][0]).real() : 1;
    const double mu_nu = along(sums[1][1] + squint * sums[2][1]).real();
    const double nu_nu =
        aperture.antennas > 1
            ? along(sums[0][2] + squint * (2.0 * sums[1][2] + squint * sums[2][2])).real()
            : 1;
    const double determinant = mu_mu * nu_nu - mu_nu * mu_nu;
    if (mu_mu <= 0 || determinant <= 0)
        return atom;

    Atom next = atom;
    next.mu += (nu_nu * slope_mu - mu_nu * slope_nu) / (two_pi * determinant);
    next.nu += (mu_mu * slope_nu - mu_nu * slope_mu) / (two_pi * determinant);
    // Past one endfire, an atom carries on from the other if the spacing allows it.
    if (std::abs(next.nu) > aperture.max_nu && std::abs(wrapped(next.nu)) <= aperture.max_nu)
        next.nu = wrapped(next.nu);
    next = aperture.moved(next, 0, 0);
    next.gain = d_fit.correlate(next).plain;
    return std::norm(next.gain) >= std::norm(atom.gain) * (1 - 1e-6) ? next : atom;
}

void PublishedPursuit::solve_gains()
{
    auto& atoms = d_fit.atoms;
    const int count = static_cast<int>(atoms.size());
    d_system.resize(2 * count);
    for (int a = 0; a < count; ++a) {
        float *real = d_system.row(2 * a), *imaginary = d_system.row(2 * a + 1);
        for (int b = a; b < count; ++b) {
            const auto overlap = d_fit.overlaps(atoms[a], atoms[b]).plain;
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
            const std::complex<float> left(d_fit.correlate(atoms[a]).plain);
            d_gains[2 * a] = left.real();
            d_gains[2 * a + 1] = left.imag();
        }
        d_system.forward(d_gains.data());
        d_system.backward(d_gains.data());
        const auto correct = [&](double sign) {
            for (int a = 0; a < count; ++a)
                atoms[a].gain += sign * std::complex<double>(d_gains[2 * a], d_gains[2 * a + 1]);
            d_fit.rebuild_residual();
        };
        const double before = d_fit.residual_power();
        correct(1);
        if (d_fit.residual_power() > before * (1 + 1e-5))
            return correct(-1);
    }
}

} // namespace gr::fddcsi
