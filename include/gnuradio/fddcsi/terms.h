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
    std::vector<int> polarisation;  ///< Of each antenna.
    std::vector<TermKind> kinds;

    int tones() const { return static_cast<int>(mask.size()); }
    int antennas() const { return static_cast<int>(polarisation.size()); }
};

/// How far to look for a channel's timing θ.
enum class Search {
    none,     ///< θ = 0.
    quick,    ///< By the strongest paths, within an eighth of a symbol.
    thorough, ///< By many paths alike, at any delay.
};

struct Alignment {
    double timing = 0;
    double energy = 0;    ///< Of the channel's usable tones. If it is not finite, the rest is zero.
    double explained = 0; ///< The coordinates' energy.
};

/// Every kind of term for each of some paths, path after path. Channels are [tone, antenna].
class Terms
{
public:
    /// Path l is exp(-j2π (turns + n·turns_per_tone)) on tone n from the carrier. Both arrays are
    /// [path, antenna].
    Terms(std::shared_ptr<const TermLayout> layout, int paths, const double* turns,
          const double* turns_per_tone);

    const TermLayout& layout() const { return *d_layout; }
    int paths() const { return d_paths; }
    int size() const { return d_paths * static_cast<int>(d_layout->kinds.size()); }

    /// Writes Σ gain·term to `channel`, masked tones included.
    void synthesise(const Complex* gains, Sample* channel) const;

    /// Writes the inner products Tᴴt and Tᴴ(x·t) of all terms T with each term t of `path`. Both
    /// are [kind, term].
    void overlaps(int path, Complex* plain, Complex* sloped) const;

    /// Writes the coordinates c = whitening · Tᴴ(exp(jθx) · channel), at the timing θ that `memory`
    /// makes likeliest. `whitening` is [term, term] and lower triangular.
    Alignment align(const Sample* channel, const Complex* whitening, const CoordinateMemory* memory,
                    double noise, Search search, Complex* coordinates) const;

private:
    class Planes;
    struct Phasors {
        float re[8], im[8]; ///< On the first eight tones.
        Complex per_tone;
    };

    std::vector<Complex> moments(const Planes& planes, double timing) const;
    void correlate(const std::vector<Complex>& moments, int order, const TermKind* other,
                   Complex* result) const;
    double coarse_timing(const Planes& planes, const CoordinateMemory* memory, Search search) const;
    void add_path(int path, const Complex* level, const Complex* slope, Planes& planes) const;

    std::shared_ptr<const TermLayout> d_layout;
    int d_paths;
    std::vector<Phasors> d_phasors; ///< [path, antenna]
    std::vector<float> d_ramp; ///< Padded to a whole number of vectors.
};

/// Adds conj(weights[pilot]) · received[pilot] to the row `tones[pilot]` of `channel`.
void back_project(const Sample* weights, const Sample* received, const std::int64_t* tones,
                  std::size_t pilots, int antennas, Sample* channel);

} // namespace gr::fddcsi::loop
