// SPDX-License-Identifier: GPL-3.0-or-later
// The search for a burst's timing, which both ends make: see docs/theory/loop.md.
#pragma once

#include <gnuradio/fddcsi/terms.h>

#include <array>

namespace gr::fddcsi::loop
{

/// Each term's correlation with a burst, and with x and x² times the burst.
using Derivatives = std::array<std::vector<Complex>, 3>;

/// A sounding, or the pilots that a user has heard.
class Burst
{
public:
    virtual ~Burst() = default;

    /// Adds conj(term) · burst to each tone, whose real and then imaginary parts are padded.
    virtual void match(int path, int kind, float* tones) const = 0;

    /// With the burst multiplied by exp(jθx).
    virtual void correlate(double timing, Derivatives& result) const = 0;
};

/// Writes the coordinates at the likeliest timing. The result's `energy` is left at zero.
Alignment find_timing(const TermLayout& layout, int paths, const Burst& burst,
                      const TimingHints& hints, Complex* coordinates);

} // namespace gr::fddcsi::loop
