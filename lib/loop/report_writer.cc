// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/report_writer.h>

#include <algorithm>

namespace gr::fddcsi::loop
{
namespace
{

using Complex = std::complex<double>;

// A coordinate is sent once its power is this many times its noise, and until it falls to this.
constexpr double onset = 3, release = 1;
// The least squared step. Over the noise: rounding then adds a quarter to it. Over the mean change
// since the last report: no prediction gains from less. Over the mean power: for a noiseless link.
constexpr double step_over_noise = 1.5, step_over_change = 1e-3, finest_step = 1e-6;
constexpr int negligible_levels = 8; // below the step, where an error is not worth its bits

/// The more paths lie just above the threshold of detection, the more are likely to lie below it.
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
    return measured.unexplained + measured.for_each_weak_path * std::sqrt(weak_paths);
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
