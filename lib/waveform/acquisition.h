// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/detector.h"
#include "waveform/spectrum.h"

namespace gr::fddcsi::waveform
{

/// Where a burst lies in time and frequency.
struct Lock {
    std::int64_t start = 0; ///< The burst's first sample, as the strongest path brings it.
    double frequency = 0;   ///< Radians a sample.
    int advance = 0;        ///< How far into the cyclic prefix the FFT windows begin.
    double match = 0;       ///< The power of the preamble that was seen, in the input's units.
};

/// Tests a candidate against the known preamble, and finds its exact place.
class Acquisition
{
public:
    explicit Acquisition(const BurstFormat& format);

    std::optional<Lock> acquire(const History& history, const Candidate& candidate,
                                const Conditioning& conditioning);

    /// The frequency offset, in radians a sample, of a preamble that lies anywhere in the band.
    std::optional<double> find_offset(const History& history, const Candidate& candidate,
                                      const Conditioning& conditioning);

private:
    struct Match {
        int shift = 0; ///< By how many tones the preamble lies above the first of the spectra.
        float strength = 0;
    };

    std::int64_t window_of(const History& history, const Candidate& candidate) const;
    bool read_spectra(const History& history, std::int64_t start, const std::vector<int>& antennas);
    std::optional<Match> find_match();
    void measure_delay_profile(int shift, int antennas);
    float delay_power(std::int64_t delay) const;
    int window_advance(std::int64_t strongest) const;

    const BurstFormat& d_format;
    int d_tones, d_max_shift, d_span;
    int d_gap;
    Samples d_pairs; ///< Each preamble tone against the one a gap below.
    Spectrum d_spectrum;
    ToneLimiter d_limiter;
    Fft d_inverse;
    Samples d_spectra; ///< [chosen antenna, span]
    Samples d_products;
    Samples d_pair_delays; ///< The inverse transform of `d_pairs`.
    std::vector<float> d_power, d_weights, d_profile;
};

} // namespace gr::fddcsi::waveform
