// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/path_fit.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

namespace gr::fddcsi
{
namespace
{

/// Powers from its reciprocal up to this are far from both ends of single precision.
constexpr double comfortable_power = 1e10;
/// The square of any magnitude from its reciprocal up to this fits a double.
constexpr double extreme_magnitude = 1e150;

/// The distance to the peak of a sinc from where its logarithm has this slope, in radians.
double distance_to_peak(double slope)
{
    slope = std::clamp(slope, -1.2, 1.2);
    return slope / (1 + slope * slope / 5.5);
}

int most_atoms(const Aperture& aperture, const EstimatorOptions& options)
{
    options.validate();
    // A path takes two complex degrees of freedom, and some must be left to judge it by.
    return std::clamp(static_cast<int>(aperture.entries / 3), 1, options.max_paths);
}

} // namespace

PathFit::PathFit(const Band& band, const EstimatorOptions& options)
    : aperture(band, options.narrowband), overlaps(aperture),
      max_atoms(most_atoms(aperture, options)), d_sounding(aperture.usable, aperture.antennas),
      d_residual(aperture.usable, aperture.antennas)
{
    atoms.reserve(max_atoms);
}

template <typename Real>
void PathFit::load(const std::complex<Real>* channel)
{
    const std::size_t antennas = aperture.antennas;
    const auto* rows = channel + aperture.first_subcarrier * antennas;
    const std::size_t row_stride = aperture.subcarrier_stride * antennas;
    const auto read = [&](double scale) {
        d_sounding.read(rows, row_stride, scale);
        d_sounding_power = d_sounding.energy() / aperture.entries;
        d_scale = scale;
    };
    read(1);
    if (d_sounding_power > 1 / comfortable_power && d_sounding_power < comfortable_power)
        return;
    const double largest = largest_magnitude(rows, row_stride);
    if (largest > extreme_magnitude)
        throw std::invalid_argument("channel has values over 1e150, whose power overflows");
    if (largest > 1 / extreme_magnitude)
        read(std::ldexp(1.0, -std::ilogb(largest)));
}

template void PathFit::load(const std::complex<float>*);
template void PathFit::load(const std::complex<double>*);

template <typename Real>
double PathFit::largest_magnitude(const std::complex<Real>* rows, std::size_t row_stride) const
{
    Real largest = 0;
    for (int tone = 0; tone < aperture.tones(); ++tone) {
        for (int antenna = 0; aperture.usable[tone] && antenna < aperture.antennas; ++antenna) {
            const auto value = rows[tone * row_stride + antenna];
            if (!std::isfinite(value.real()) || !std::isfinite(value.imag()))
                throw std::invalid_argument(
                    "channel has NaN or infinity at subcarrier " +
                    std::to_string(aperture.first_subcarrier + tone * aperture.subcarrier_stride) +
                    ", antenna " + std::to_string(antenna) +
                    "; it must be finite on every tone that uplink_mask leaves usable");
            largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
        }
    }
    return largest;
}

void PathFit::rebuild_residual()
{
    d_nothing_subtracted = true;
    d_residual_power = d_sounding_power;
    if (atoms.size() % 2)
        subtract(atoms.front());
    for (auto index = atoms.size() % 2; index < atoms.size(); index += 2) {
        d_residual.assign_sum(residual(), std::array{aperture.wave(atoms[index], -1),
                                                     aperture.wave(atoms[index + 1], -1)});
        residual_changed();
    }
}

void PathFit::add(const Atom& atom)
{
    atoms.push_back(atom);
    subtract(atom);
}

void PathFit::subtract(const Atom& atom, double sign)
{
    d_residual.assign_sum(residual(), std::array{aperture.wave(atom, -sign)});
    residual_changed();
}

const TiledChannel& PathFit::hold_model()
{
    d_residual.subtract_from(d_sounding, aperture.wave({0, 0, 1}));
    return d_residual;
}

void PathFit::move_model(const Atom& change)
{
    for (auto& atom : atoms) {
        atom.mu = wrapped(atom.mu + change.mu);
        atom.gain *= change.gain;
    }
    d_residual.subtract_from(d_sounding, aperture.wave(change));
    residual_changed();
}

void PathFit::residual_changed()
{
    d_nothing_subtracted = false;
    d_residual_power.reset();
}

Correlation PathFit::correlate(const Atom& atom) const
{
    const auto sums = residual().correlate<1>(aperture.wave(atom));
    const auto mean = [&](std::complex<double> sum, double spread) {
        return spread > 0 ? sum / (spread * aperture.entries) : 0;
    };
    return {mean(sums[0][0], 1), mean(sums[1][0], aperture.tone_spread),
            mean(sums[0][1] + aperture.squint * sums[1][1], aperture.antenna_spread)};
}

Atom PathFit::polished(const Atom& atom, const Correlation& correlation) const
{
    Atom result = atom;
    if (std::norm(correlation.plain) > 0)
        result = aperture.moved(atom, distance_to_peak(-(correlation.t / correlation.plain).imag()),
                                distance_to_peak(-(correlation.u / correlation.plain).imag()));
    result.gain = correlation.plain / std::complex<double>(overlaps(atom, result).plain);
    return result;
}

double PathFit::residual_power() const
{
    if (!d_residual_power)
        d_residual_power = residual().energy() / aperture.entries;
    return *d_residual_power;
}

double PathFit::freedom() const
{
    const double per_atom = 1 + 0.5 * (aperture.tones() > 1) + 0.5 * (aperture.antennas > 1);
    return std::max(aperture.entries - per_atom * static_cast<double>(atoms.size()), 0.5);
}

void PathFit::sort_atoms()
{
    std::sort(atoms.begin(), atoms.end(),
              [](const Atom& a, const Atom& b) { return std::norm(a.gain) > std::norm(b.gain); });
}

void PathFit::report(double noise_variance, PathEstimate& result)
{
    sort_atoms();
    result.paths.clear();
    result.paths.reserve(max_atoms);
    result.ids.clear();
    for (const auto& atom : atoms) {
        result.paths.push_back(aperture.to_path(atom));
        result.paths.back().gain /= d_scale;
    }
    result.noise_variance = noise_variance / d_scale / d_scale;
    result.residual_power = residual_power() / d_scale / d_scale;
}

} // namespace gr::fddcsi
