// SPDX-License-Identifier: GPL-3.0-or-later
// The terms that a loop builds a channel from: see docs/theory/loop.md.
#pragma once

#include <gnuradio/fddcsi/running_mean.h>

#include <complex>
#include <cstdint>
#include <memory>
#include <vector>

namespace gr::fddcsi::loop
{

using Sample = std::complex<float>;
using Complex = std::complex<double>;

/// What multiplies a path's plane wave to make one of its terms.
struct TermKind {
    bool plane;                 ///< The plane wave itself, on one polarisation.
    bool sloped;                ///< Times `tone_ramp` as well.
    std::vector<double> across; ///< A weight for each antenna.
};

/// What the terms of all paths in one band share.
struct TermLayout {
    std::vector<std::uint8_t> mask; ///< 1 on each usable tone, and 0 on the rest.
    std::vector<float> tone_ramp;   ///< x: linear, of zero mean and unit power on the usable tones.
    std::vector<TermKind> kinds;

    int tones() const { return static_cast<int>(mask.size()); }
    int antennas() const { return static_cast<int>(kinds.front().across.size()); }
    /// Of the ramp, from one tone to the next.
    double rise() const { return (double(tone_ramp.back()) - tone_ramp.front()) / (tones() - 1); }
};

/// How far to look for a channel's timing θ.
enum class Search {
    none,     ///< θ = 0.
    quick,    ///< By the strongest paths, within an eighth of a symbol.
    thorough, ///< By many paths alike, at any delay.
};

struct TimingHints {
    const Complex* whitening;       ///< [term, term], lower triangular.
    const CoordinateMemory* memory; ///< [term]
    double noise;                   ///< In one coordinate.
    Search search;
};

struct Alignment {
    double timing = 0;
    double energy = 0;    ///< Of the channel's usable tones. If it is not finite, the rest is zero.
    double explained = 0; ///< The coordinates' energy.
};

class Planes;

/// Every kind of term for each of some paths, path after path. Channels are [tone, antenna].
class Terms
{
public:
    /// Path l is exp(-j2π (turns + n·turns_per_tone)) on tone n from the carrier. Both arrays are
    /// [path, antenna].
    Terms(std::shared_ptr<const TermLayout> layout, int paths, const double* turns,
          const double* turns_per_tone);

    const TermLayout& layout() const { return *d_layout; }
    int size() const { return d_paths * static_cast<int>(d_layout->kinds.size()); }

    /// Writes Σ gain·term to `channel`, masked tones included.
    void synthesise(const Complex* gains, Sample* channel) const;

    /// Writes the inner products Tᴴt and Tᴴ(x·t) of all terms T with each term t of `path`. Both
    /// are [kind, term].
    void overlaps(int path, Complex* plain, Complex* sloped) const;

    /// Writes the coordinates whitening · Tᴴ(exp(jθx) · channel), at the likeliest timing θ.
    Alignment align(const Sample* channel, const TimingHints& hints, Complex* coordinates) const;

private:
    class HeardChannel;
    struct Phasors {
        float re[8], im[8]; ///< On the first eight tones.
        Complex per_tone;
    };

    std::vector<Complex> moments(const Planes& planes, double timing) const;
    void correlate(const std::vector<Complex>& moments, int order, const TermKind* other,
                   Complex* result) const;
    void add_path(int path, const Complex* level, const Complex* slope, Planes& planes) const;

    std::shared_ptr<const TermLayout> d_layout;
    int d_paths;
    std::vector<Phasors> d_phasors; ///< [path, antenna]
    std::vector<float> d_ramp;      ///< Padded to a whole number of vectors.
};

/// The terms as a user hears them through the pilots: Φ.
class PilotTerms
{
public:
    /// `tones` holds each pilot's, and `heard` is [term, pilot].
    PilotTerms(std::shared_ptr<const TermLayout> layout, std::vector<int> tones, int paths,
               const Sample* heard);

    int pilots() const { return static_cast<int>(d_tones.size()); }
    int size() const { return d_paths * static_cast<int>(d_layout->kinds.size()); }

    /// Writes the scores whitening · Φᴴ(exp(jθx) · received), at the likeliest timing θ. The pilots
    /// must be finite, and their energy within single precision's reach.
    Alignment align(const Sample* received, const TimingHints& hints, Complex* scores) const;

private:
    class HeardPilots;

    const float* row(int term) const { return d_rows.data() + 2 * d_ramp.size() * term; }

    std::shared_ptr<const TermLayout> d_layout;
    std::vector<int> d_tones;
    int d_paths;
    std::vector<float> d_ramp; ///< [pilot], padded to a whole number of vectors.
    std::vector<float> d_rows; ///< For each term, its real and then its imaginary parts.
};

} // namespace gr::fddcsi::loop
