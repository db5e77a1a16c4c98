// SPDX-License-Identifier: GPL-3.0-or-later
// Version 2 of the report is frozen: all here but `quantise` and the choice of `shift` defines it.
// It is built without fused multiply-adds, so that both ends' memories agree to the last bit.
#include <gnuradio/fddcsi/gain_coder.h>

#include "downlink/range_coder.h"

#include <array>

namespace gr::fddcsi::loop
{
namespace
{

using Complex = std::complex<double>;
using downlink::Alphabet;

constexpr int least_level = -512, levels = 1024;
constexpr int most_shift = 7;
constexpr int most_bits = 22; // of a quantised part
constexpr int finest_class = -6;

/// Chances in 64 that a part is not zero, and that its size goes on, for classes -6 to 4.
constexpr std::array<int, 11> nonzero_chance{1, 2, 3, 5, 9, 16, 25, 35, 44, 50, 54};
constexpr std::array<int, 11> more_chance{12, 10, 8, 8, 8, 9, 12, 17, 25, 33, 41};

double squared(Complex value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}

Complex product(Complex a, Complex b)
{
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

template <typename Coder>
bool code_chance(Coder& coder, bool flag, int chance)
{
    const auto start = [=](int symbol) { return symbol == 1 ? 64 - chance : 32 * symbol; };
    return coder.code(flag, Alphabet{2, start});
}

/// An integer, given its class: ⌊log₂⌋ of the expected power of a complex value, in steps².
template <typename Coder>
int code_part(Coder& coder, int part, int size_class)
{
    size_class = std::clamp(size_class, finest_class, 2 * most_bits);
    int low_bits = std::max((size_class - 3) / 2, 0);
    const int row = size_class - 2 * low_bits - finest_class;
    if (!code_chance(coder, part != 0,
                     low_bits ? 64 - std::max(12 >> low_bits, 1) : nonzero_chance[row]))
        return 0;
    const int size = std::abs(part);
    int least = 1;
    // Groups of sizes widen after the third, so that a jump costs bits in its logarithm.
    for (int group = 1; least < 1 << most_bits; ++group) {
        if (!code_chance(coder, size >= least + (1 << low_bits), group > 3 ? 32 : more_chance[row]))
            break;
        least += 1 << low_bits;
        low_bits += group >= 3;
    }
    int place = 2 * (size - least) + (part < 0);
    downlink::code_uniform(coder, place, 2 << low_bits);
    return (least + place / 2) * (place % 2 ? -1 : 1);
}

template <typename Coder>
void code_level(Coder& coder, int& level, int expected, int size_class)
{
    level = std::clamp(expected + code_part(coder, level - expected, size_class), least_level,
                       least_level + levels - 1);
}

template <typename Coder>
void code_header(Coder& coder, const ReportHeader& before, bool first, ReportHeader& header)
{
    if (first) {
        downlink::code_uniform(coder, header.step, levels, least_level);
        code_level(coder, header.noise, header.step - 3, 5);
        code_level(coder, header.missing, header.step + 6, 5);
    } else {
        code_level(coder, header.step, before.step, 0);
        code_level(coder, header.noise, before.noise, -1);
        code_level(coder, header.missing, before.missing, 2);
    }
    header.averaged = before.averaged != code_chance(coder, header.averaged != before.averaged, 4);
}

template <typename Coder>
void code_found(Coder& coder, const ReportShape& shape, std::vector<int>& found)
{
    const std::size_t fields = shape.radices.size();
    for (int path = 0; path < shape.most_found; ++path) {
        const std::size_t first = path * fields;
        if (!code_chance(coder, first < found.size(), path ? 32 : 8))
            break;
        found.resize(std::max(found.size(), first + fields));
        for (std::size_t field = 0; field < fields; ++field)
            downlink::code_uniform(coder, found[first + field], shape.radices[field]);
    }
}

template <typename Coder>
void code_chains(Coder& coder, int fields, ReportExtras& extras)
{
    std::vector<int>& run = extras.chains;
    if (!fields || !code_chance(coder, !run.empty(), 4))
        return;
    int count = static_cast<int>(run.size());
    if (code_chance(coder, count < fields, 16)) {
        downlink::code_uniform(coder, extras.first_chain_field, fields);
        downlink::code_uniform(coder, count, fields - extras.first_chain_field, 1);
    } else {
        count = fields;
    }
    run.resize(count);
    double power = 64; // of the fields before, which gives the class of the next
    for (int& field : run) {
        field = code_part(coder, field, std::ilogb(2 * power + 0.5));
        power += (double(field) * field - power) / 4;
    }
}

/// `parts` holds each term's real and imaginary change, in steps. `shift` moves every class.
template <typename Coder>
void code_gains(Coder& coder, int terms_per_path, const std::vector<TermMemory>& memory,
                double step, int shift, std::vector<int>& parts)
{
    shift = std::clamp(code_part(coder, shift, 2), -most_shift, most_shift);
    // New terms have no past, so their neighbours stand in: powers in steps².
    double new_path = std::ldexp(1, 8 + 2 * shift), first_term = 0, other_terms = 0;
    for (std::size_t term = 0; term < memory.size(); ++term) {
        const bool is_new = memory[term].reports == 0, is_first = term % terms_per_path == 0;
        const double expected = !is_new    ? memory[term].change / (step * step)
                                : is_first ? new_path
                                           : other_terms / 2 + first_term / 128 + 0.25;
        const int size_class = std::ilogb(expected + 1.0 / 64) + (is_new ? 0 : shift);
        int* part = &parts[2 * term];
        part[0] = code_part(coder, part[0], size_class);
        part[1] = code_part(coder, part[1], size_class);
        const double power = squared({double(part[0]), double(part[1])});
        if (is_first) {
            first_term = power;
            other_terms = 0;
            new_path = power / 2 + (is_new ? new_path / 4 : 16);
        } else {
            other_terms = other_terms / 2 + power;
        }
    }
}

void remember(std::vector<TermMemory>& memory, const std::vector<int>& parts,
              const ReportHeader& header)
{
    const double step = amplitude(header.step);
    for (std::size_t term = 0; term < memory.size(); ++term) {
        TermMemory& past = memory[term];
        const Complex change(step * parts[2 * term], step * parts[2 * term + 1]);
        const Complex value = expected_value(past, header.averaged) + change;
        if (past.reports == 0) {
            past.change = squared(change) / 4 + step * step / 4;
        } else {
            const double weight = past.reports < 3 ? 0.5 : 0.25;
            past.change += weight * (squared(change) - past.change);
            past.covariance += 0.25 * (product(value, std::conj(past.value)) - past.covariance);
            past.power += 0.25 * (squared(past.value) - past.power);
        }
        past.value = value;
        past.reports = std::min(past.reports + 1, 4.0);
    }
}

/// Rounds a little towards zero, which saves more bits than it adds error.
int quantise(double steps)
{
    constexpr double rounding = 0.42, most = (1 << most_bits) - 1;
    return static_cast<int>(std::copysign(std::min(std::abs(steps) + rounding, most), steps));
}

} // namespace

double amplitude(int level)
{
    return std::ldexp(4 + (level & 3), (level - (level & 3)) / 4);
}

int nearest_level(double amplitude)
{
    if (!(amplitude > 0))
        return least_level;
    const double level = std::rint(4 * std::log2(amplitude) - 8.2);
    return static_cast<int>(std::clamp<double>(level, least_level, least_level + levels - 1));
}

Complex expected_value(const TermMemory& memory, bool averaged)
{
    if (averaged || memory.reports < 2)
        return memory.value;
    const double bound = std::max(memory.power, std::sqrt(squared(memory.covariance)));
    return bound > 0 ? product(memory.covariance / bound, memory.value) : 0;
}

std::vector<std::uint8_t> encode_report(const ReportShape& shape, const ReportHeader& before,
                                        ReportHeader& header, ReportExtras extras,
                                        const Complex* values, std::vector<TermMemory>& memory)
{
    const double step = amplitude(header.step), noise = std::pow(amplitude(header.noise), 2);
    const bool first = memory.empty() || memory.front().reports == 0;
    std::vector<int> parts;
    double rounded_away = 0;
    for (std::size_t term = 0; term < memory.size(); ++term) {
        const Complex expected = expected_value(memory[term], header.averaged);
        const Complex change = (values[term] - expected) / step;
        const int re = quantise(change.real()), im = quantise(change.imag());
        parts.insert(parts.end(), {re, im});
        if (!re && !im && expected == 0.0)
            rounded_away += std::max(squared(values[term]) - noise, 0.0);
    }
    header.missing =
        nearest_level(std::sqrt(std::pow(amplitude(header.missing), 2) + rounded_away));

    const auto bits_with = [&](int shift) {
        downlink::BitCounter counter;
        code_gains(counter, shape.terms_per_path, memory, step, shift, parts);
        return counter.bits();
    };
    int shift = 0;
    double least = bits_with(0);
    for (const int way : {1, -1})
        for (; shift * way >= 0 && shift * way < most_shift; shift += way) {
            const double bits = bits_with(shift + way);
            if (bits >= least)
                break;
            least = bits;
        }

    downlink::Encoder encoder;
    code_found(encoder, shape, extras.found);
    code_chains(encoder, shape.chain_fields, extras);
    code_header(encoder, before, first, header);
    code_gains(encoder, shape.terms_per_path, memory, step, shift, parts);
    remember(memory, parts, header);
    return encoder.finish();
}

void decode_report(const ReportShape& shape, const ReportHeader& before,
                   const std::vector<std::uint8_t>& payload, ReportHeader& header,
                   ReportExtras& extras, std::vector<TermMemory>& memory)
{
    downlink::Decoder decoder(payload);
    code_found(decoder, shape, extras.found);
    code_chains(decoder, shape.chain_fields, extras);
    memory.resize(memory.size() +
                  extras.found.size() / shape.radices.size() * shape.terms_per_path);
    code_header(decoder, before, memory.empty() || memory.front().reports == 0, header);
    std::vector<int> parts(2 * memory.size());
    code_gains(decoder, shape.terms_per_path, memory, amplitude(header.step), 0, parts);
    remember(memory, parts, header);
}

} // namespace gr::fddcsi::loop
