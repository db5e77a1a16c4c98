// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>
#include <gnuradio/fddcsi/report_writer.h>

#include <algorithm>

namespace gr::fddcsi::loop
{
namespace
{

using Complex = std::complex<double>;

// A coordinate is sent once its power is this many times its noise, and until it falls to this.
#define onset tuning[20]
#define release tuning[21]
// The squared step. Over the noise: rounding then adds a quarter to it. Over the mean change since
// the last report: no prediction would gain from more. Over the mean power, where there is no
// noise.
#define step_over_noise tuning[22]
#define step_over_change tuning[23]
constexpr double finest_step = 1e-6;
constexpr int negligible_levels = 8; // below the step, where an error is not worth its bits
// The paths that the table lacks, over the least that the user could find: for a start, and for
// each path in the table that is about that weak. benchmarks/error_estimate.py fits them.
#define unseen_anyway tuning[24]
#define unseen_for_each tuning[25]
#define most_weak_paths tuning[26]

/// Paths are taken to be as many in each decibel below the threshold as just above it.
double unseen_paths(const Measured& measured, std::size_t size, int terms_per_path)
{
    double weak_paths = 0, energy = 0;
    for (std::size_t term = 0; term < size; ++term) {
        energy += std::norm(measured.values[term]);
        if ((term + 1) % terms_per_path == 0) {
            weak_paths += energy > measured.detectable ? measured.detectable / energy : 1;
            energy = 0;
        }
    }
    const double share = unseen_anyway + unseen_for_each * std::min(weak_paths, most_weak_paths);
    return std::max(measured.detectable * share, measured.unexplained);
}

} // namespace

std::optional<std::vector<std::uint8_t>>
write_report(const ReportShape& shape, const ReportExtras& extras, const Measured& measured,
             int most_bytes, ReportHeader& header, std::vector<TermMemory>& memory)
{
    const std::size_t size = memory.size();
    std::vector<Complex> values(size);
    Complex onto_last = 0, onto_expected = 0;
    double total = 0, both = 0, noise = 0, left_out = 0;
    int sent = 0;
    for (std::size_t term = 0; term < size; ++term) {
        const Complex value = measured.values[term], last = memory[term].value;
        const double power = std::norm(value), variance = measured.variances[term];
        total += power;
        both += memory[term].reports ? power + std::norm(last) : 0;
        onto_last += std::conj(value) * last;
        onto_expected += std::conj(value) * expected_value(memory[term], measured.averaged);
        if (power > (last == 0.0 ? onset : release) * variance) {
            values[term] = value;
            noise += (variance - noise) / ++sent;
        } else {
            left_out += power - variance;
        }
    }
    // The phase is free, so it is chosen to leave the least to send.
    const Complex rotation = std::polar(1.0, std::arg(onto_expected));
    for (Complex& value : values)
        value *= rotation;

    const double change = most_bytes ? 0 : both - 2 * std::abs(onto_last);
    const double least = std::max(step_over_change * change, finest_step * total) / (size + !size);
    const double missing =
        std::max(left_out, 0.0) + unseen_paths(measured, size, shape.terms_per_path);
    const ReportHeader before = header;
    const bool is_first = memory.empty() || memory.front().reports == 0;
    for (int step = nearest_level(std::sqrt(std::max(step_over_noise * noise, least)));;) {
        const auto level_of = [&](double power, int last) {
            const int level = std::max(nearest_level(std::sqrt(power)), step - negligible_levels);
            return !is_first && std::abs(level - last) <= 1 ? last : level;
        };
        header = {step, level_of(noise, before.noise), level_of(missing, before.missing),
                  measured.averaged};
        std::vector<TermMemory> after = memory;
        auto payload = encode_report(shape, before, header, extras, values.data(), after);
        const int excess = static_cast<int>(payload.size()) - most_bytes;
        if (!most_bytes || excess <= 0) {
            memory = std::move(after);
            return payload;
        }
        if (!(std::pow(amplitude(step), 2) < 8 * total))
            return std::nullopt;
        // A level saves half a bit on each coordinate that is still above the step.
        step += 1 + 8 * excess / static_cast<int>(size + 1);
    }
}

} // namespace gr::fddcsi::loop
