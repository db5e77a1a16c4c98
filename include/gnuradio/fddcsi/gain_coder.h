// SPDX-License-Identifier: GPL-3.0-or-later
// The payload of a version 2 report: see docs/loop-messages.md.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::fddcsi::loop
{

/// What both ends remember of a term from one report to the next. All zero for a new term.
struct TermMemory {
    std::complex<double> value;      ///< As last decoded.
    std::complex<double> covariance; ///< Running mean of value · conj(the value before).
    double power;                    ///< Running mean of |the value before|².
    double change;                   ///< Running mean of |what was coded|².
    double reports;                  ///< How many have carried the term, up to 4.
};

/// The levels are in steps of 1.5 dB, as `amplitude` defines them.
struct ReportHeader {
    int step = 0;    ///< The quantiser's.
    int noise = 0;   ///< In one coordinate.
    int missing = 0; ///< All that the report leaves out.
    bool averaged = false;
};

struct ReportShape {
    int terms_per_path;
    std::vector<int> radices; ///< Of the fields that place a path.
    int most_found;
    int chain_fields; ///< Of a whole measurement of the chains; 0 if none is asked for.
};

/// What a report carries besides the gains.
struct ReportExtras {
    std::vector<int> found; ///< The fields of each path that the user adds.
    int first_chain_field = 0;
    std::vector<int> chains; ///< A run of a measurement's fields.
};

/// (4 + level mod 4) · 2^⌊level/4⌋, which every machine computes alike.
double amplitude(int level);
int nearest_level(double amplitude);

/// The value that a term is expected to have in the next report.
std::complex<double> expected_value(const TermMemory& memory, bool averaged);

/// Quantises and codes `values`, and updates `memory` as the decoder will. Both cover the found
/// paths too. `header.missing` comes back with the power of the values that were rounded to zero.
std::vector<std::uint8_t> encode_report(const ReportShape& shape, const ReportHeader& before,
                                        ReportHeader& header, ReportExtras extras,
                                        const std::complex<double>* values,
                                        std::vector<TermMemory>& memory);

/// Any bytes decode. `memory` grows by the terms of the found paths.
void decode_report(const ReportShape& shape, const ReportHeader& before,
                   const std::vector<std::uint8_t>& payload, ReportHeader& header,
                   ReportExtras& extras, std::vector<TermMemory>& memory);

} // namespace gr::fddcsi::loop
