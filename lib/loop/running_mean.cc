// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/running_mean.h>

#include <algorithm>

namespace gr::fddcsi::loop
{
namespace
{
constexpr double recent = 0.25;  // weight of the newest burst in the recent means
constexpr double deviations = 5; // by which a change must stand out from the noise
} // namespace

Motion remember_burst(CoordinateMemory* memory, const std::complex<double>* coordinates, int size,
                      double noise, double tolerance)
{
    std::complex<double> onto_mean = 0, onto_last = 0;
    double both = 0;
    int known = 0;
    for (int index = 0; index < size; ++index) {
        if (memory[index].count == 0)
            continue;
        onto_mean += std::conj(coordinates[index]) * memory[index].mean;
        onto_last += std::conj(coordinates[index]) * memory[index].last;
        both += std::norm(coordinates[index]) + std::norm(memory[index].last);
        ++known;
    }
    const std::complex<double> rotation = onto_mean == 0.0 ? 1 : onto_mean / std::abs(onto_mean);

    // One burst shows a jump, and the recent ones together a slow drift.
    double jump = 0, drift = 0;
    for (int index = 0; index < size; ++index) {
        CoordinateMemory& past = memory[index];
        past.power += (past.count == 0 ? 1 : recent) * (std::norm(coordinates[index]) - past.power);
        past.last = coordinates[index];
        past.count = std::min<double>(past.count + 1, longest_mean);
        std::complex<double> news = coordinates[index] * rotation - past.mean;
        past.mean += news / past.count;
        news *= std::sqrt(1 - 1 / past.count); // which leaves it the noise of one burst
        past.news += recent * (news - past.news);
        jump += std::norm(news);
        drift += std::norm(past.news);
    }
    const double most = noise * (known + deviations * (std::sqrt(known) + 1));
    const bool steady =
        known && jump <= most + tolerance && drift <= most * recent / (2 - recent) + tolerance;
    for (int index = 0; !steady && index < size; ++index)
        memory[index] = {coordinates[index], 0, coordinates[index], 1, memory[index].power};
    return {steady, rotation, std::max(both - 2 * std::abs(onto_last) - 2 * known * noise, 0.0)};
}

} // namespace gr::fddcsi::loop
