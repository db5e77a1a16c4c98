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
    // The series of the inverse is s - s³/5 + ..., which this ratio follows to half a cell.
    constexpr double steepest = 1.2, bend = 5.5;
    slope = std::clamp(slope, -steepest, steepest);
    return slope / (1 + slope * slope / bend);
}

/// A forecast gain is a measured one over an overlap, whose square is not trusted below this.
constexpr double least_overlap = 0.04;

/// The complex degrees of freedom that a path takes.
double freedom_of_path(const Aperture& aperture)
{
    return aperture.array.polarisations() +
           0.5 * ((aperture.tones() > 1) + aperture.array.angles());
}

int most_paths(const Aperture& aperture, const EstimatorOptions& options)
{
    options.validate();
    // Some degrees of freedom must be left to judge each path by.
    const double entries_of_path = std::max(freedom_of_path(aperture) + 1, 3.0);
    return std::clamp(static_cast<int>(aperture.entries / entries_of_path), 1, options.max_paths);
}

} // namespace

PathFit::PathFit(const Band& band, const EstimatorOptions& options)
    : aperture(band, options.narrowband), steering(Steering::make(aperture)),
      max_paths(most_paths(aperture, options)), d_sounding(aperture.usable, aperture.antennas),
      d_residual(aperture.usable, aperture.antennas)
{
    paths.reserve(max_paths);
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
    if (paths.size() % 2)
        subtract(paths.front());
    for (auto index = paths.size() % 2; index < paths.size(); index += 2) {
        steering->add(residual(), &paths[index], 2, -1, d_residual);
        residual_changed();
    }
}

void PathFit::add(const FittedPath& path)
{
    paths.push_back(path);
    subtract(path);
}

void PathFit::subtract(const FittedPath& path, double sign)
{
    steering->add(residual(), &path, 1, -sign, d_residual);
    residual_changed();
}

const TiledChannel& PathFit::hold_model()
{
    d_residual.subtract_from(d_sounding, aperture.common_factor(0, 1));
    return d_residual;
}

void PathFit::move_model(double delay, std::complex<double> gain)
{
    for (auto& path : paths) {
        path.delay = wrapped(path.delay + delay);
        for (auto& each : path.gain)
            each *= gain;
    }
    d_residual.subtract_from(d_sounding, aperture.common_factor(delay, gain));
    residual_changed();
}

void PathFit::residual_changed()
{
    d_nothing_subtracted = false;
    d_residual_power.reset();
}

Correlation PathFit::correlate(const FittedPath& path) const
{
    return steering->correlate(residual(), path);
}

FittedPath PathFit::polished(const FittedPath& path, const Correlation& correlation) const
{
    const auto& plain = correlation.plain;
    Step step{};
    if (const double power = power_of(plain); power > 0) {
        for (int part = 0; part <= aperture.array.angles(); ++part) {
            const auto& slope = correlation.slopes[part];
            const auto product = std::conj(plain[0]) * slope[0] + std::conj(plain[1]) * slope[1];
            step[part] = distance_to_peak(-product.imag() / power);
        }
    }
    FittedPath result = aperture.moved(path, step);
    for (int index = 0; index < aperture.array.polarisations(); ++index) {
        const std::complex<double> overlap = steering->overlap(path, result, index).plain();
        result.gain[index] =
            plain[index] * std::conj(overlap) / std::max(std::norm(overlap), least_overlap);
    }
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
    return std::max(
        aperture.entries - freedom_of_path(aperture) * static_cast<double>(paths.size()), 0.5);
}

void PathFit::sort_paths()
{
    std::sort(paths.begin(), paths.end(),
              [](const FittedPath& a, const FittedPath& b) { return a.power() > b.power(); });
}

void PathFit::report(double noise_variance, PathEstimate& result)
{
    sort_paths();
    result.paths.clear();
    result.paths.reserve(max_paths);
    result.ids.clear();
    for (const auto& path : paths) {
        result.paths.push_back(aperture.to_path(path));
        result.paths.back().gain /= d_scale;
        result.paths.back().second_gain /= d_scale;
    }
    result.noise_variance = noise_variance / d_scale / d_scale;
    result.residual_power = residual_power() / d_scale / d_scale;
}

} // namespace gr::fddcsi
