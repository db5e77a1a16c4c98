// SPDX-License-Identifier: GPL-3.0-or-later
// The user's choices for a report: which gains to send, and how finely. None is part of the format.
#pragma once

#include <gnuradio/fddcsi/gain_coder.h>

#include <optional>

namespace gr::fddcsi::loop
{

/// The coordinates that the user has measured, found paths included.
struct Measured {
    const std::complex<double>* values;
    const double* variances;
    double detectable;         ///< The least energy of a path that the user's search would find.
    double for_each_weak_path; ///< Energy outside the table, for the root of such paths' number.
    double unexplained;        ///< And that which lies there in any case.
    bool averaged;
};

/// The payload, or nothing if no gain fits into `most_bytes` (0 for any size). `header` and
/// `memory` become what the station will decode.
std::optional<std::vector<std::uint8_t>>
write_report(const ReportShape& shape, const ReportExtras& extras, const Measured& measured,
             int most_bytes, ReportHeader& header, std::vector<TermMemory>& memory);

} // namespace gr::fddcsi::loop
