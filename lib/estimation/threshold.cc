// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/threshold.h"

namespace gr::fddcsi
{
namespace
{

constexpr double pi = two_pi / 2;
constexpr double grating_power = 0.98; // over this, a lobe sees the same noise as the main one
constexpr int samples = 400;           // of a curve or a surface, for its size within a few percent
constexpr double usual_level = 12;     // of a threshold, where only its rough size matters
constexpr double golden_angle = 2.399963229728653;
/// Two mirror images this many radians apart have peaks of their own about half of the time.
constexpr double distinct_mirror = 0.5;

/// The Euler characteristic, the length (or half the perimeter), and the area of the directions
/// that an array tells apart, with distances in radians of RMS phase.
using Sizes = std::array<double, 3>;

/// How many directions, this one included, pass the threshold together when noise lifts one.
double copies(const std::vector<Lobe>& lobes, const Vector3& cosines)
{
    double count = 1;
    for (const auto& lobe : lobes) {
        const Vector3 alias = cosines + lobe.change;
        const double overlap = std::min(std::sqrt(lobe.power), 1.0);
        if (lobe.change[2] == 0 && std::hypot(alias[0], alias[1]) < 1)
            count += std::erfc(std::sqrt(usual_level * (1 - overlap) / (1 + overlap)));
    }
    return count;
}

Sizes sizes_of_line(const ArrayShape& array, const std::vector<Lobe>& lobes)
{
    double period = 4;
    for (const auto& lobe : lobes)
        if (lobe.power > grating_power)
            period = std::min(period, length(lobe.change));
    const bool closes = period < 2.004; // its two ends look the same, so it is a circle
    return {closes ? 0.0 : 1.0, std::min(period, 2.0) * array.spread[0], 0};
}

/// A plane sees a disc. Any other array sees a sphere, which flattens into two such discs.
Sizes sizes_of_surface(const ArrayShape& array, const std::vector<Lobe>& lobes)
{
    const auto [a, b, c] = array.spread;
    Sizes sizes{1, 0, 0};
    for (int sample = 0; sample < samples; ++sample) {
        const double height = (sample + 0.5) / samples, radius = std::sqrt(1 - height * height);
        const Vector3 rim{std::cos(golden_angle * sample), std::sin(golden_angle * sample), 0};
        const Vector3 point = radius * rim + Vector3{0, 0, height};
        const double mirror_overlap = std::exp(-std::pow(2 * height * c / distinct_mirror, 2));
        sizes[2] += 2 * two_pi / samples * length(scaled(point, {b * c, a * c, a * b})) /
                    ((1 + mirror_overlap) * copies(lobes, point));
        if (copies(lobes, rim) < 1.5)
            sizes[1] += pi / samples * std::hypot(a * rim[1], b * rim[0]) *
                        std::exp(-std::pow(c / distinct_mirror, 2));
    }
    return sizes;
}

/// Worsley's densities for 0 to 3 dimensions, of a field that is the sum of `terms` exponential
/// ones, each without its factor exp(-level).
std::array<double, 4> densities(double level, int terms)
{
    const double t = 2 * level, k = 2 * terms, common = terms == 1 ? 1 : level;
    return {
        terms == 1 ? 1 : 1 + level, common * std::sqrt(t / two_pi), common * (t - (k - 1)) / two_pi,
        common * (t * t - (2 * k - 1) * t + (k - 1) * (k - 2)) / (two_pi * std::sqrt(two_pi * t))};
}

} // namespace

double false_alarm_threshold(const Aperture& aperture, const std::vector<Lobe>& lobes, double rate)
{
    const auto& array = aperture.array;
    const Sizes sizes = array.dimensions == 0   ? Sizes{1, 0, 0}
                        : array.dimensions == 1 ? sizes_of_line(array, lobes)
                                                : sizes_of_surface(array, lobes);
    const double delays = aperture.delay_radians(1); // a circle, which adds one dimension
    double level = usual_level;
    for (int iteration = 0; iteration < 8; ++iteration) {
        const auto density = densities(level, array.polarisations());
        double excursions = 0;
        for (int order = 0; order < 3; ++order)
            excursions +=
                sizes[order] * (delays > 0 ? delays * density[order + 1] : density[order]);
        level = std::max(1.0, std::log(std::max(excursions, density[0]) / -std::log1p(-rate)));
    }
    return level;
}

} // namespace gr::fddcsi
