// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "estimation/beam_former.h"
#include "model/fft.h"

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// A local maximum of the delay-angle grid, with the power of the path that would explain it.
struct Peak {
    double mu, nu;
    float power;
};

/// The coarse search: one FFT over tones for each antenna, then beams only for those delays that
/// have the energy to hold a peak.
///
/// Squint delays a path by a different amount on each antenna. Where that exceeds the resolution,
/// the angle axis is cut into sectors, each with its own shifts along the delay axis.
class PeakSearch
{
public:
    PeakSearch(const Aperture& aperture, const EstimatorOptions& options);

    /// Takes `residual` to the delay domain, for the calls below.
    void transform(const TiledChannel& residual);

    /// The variance of white noise that would give the median delay its energy. Paths that fill
    /// less than half of the delay axis hardly raise it.
    double median_noise();
    /// The relative standard error of `median_noise`.
    double median_noise_error() const;

    /// Peaks of at least `least_power` and of `depth` times the highest, highest first.
    const std::vector<Peak>& find_peaks(double least_power, double depth);

    /// The share of its power that a path shows on the grid when it falls between points.
    double worst_grid_loss() const { return d_worst_grid_loss; }
    /// The share of a path's power that the rounded shifts may scatter to any angle, at this
    /// distance in delay.
    double stray_share(double mu) const
    {
        return d_longest_shift > 0 && std::abs(wrapped(mu)) * d_rows < d_longest_shift + 2 ? 0.01
                                                                                           : 0;
    }

private:
    struct Sector {
        int first_beam, last_beam; ///< In steps of 1 / d_beams, signed.
        std::vector<int> shifts;   ///< In rows, for each antenna.
        std::vector<std::complex<float>>
            weights; ///< For each interleaved set of beams and antenna.
    };

    void add_sector(double low_nu, double high_nu);
    float* antenna_rows(int antenna) { return &d_spectrum[2 * antenna * d_row_stride]; }
    float energy_bound(int row, int count) const;
    template <typename V>
    void search_rows(int row, const Sector& sector);
    template <typename V>
    void collect_peaks(int row, const Sector& sector);
    void keep(const Peak& peak);

    const Aperture& d_aperture;
    Fft d_fft;
    const int d_rows;
    const std::size_t d_row_stride;
    const BeamFormer d_beam_former;
    const int d_beams;
    std::vector<Sector> d_sectors;
    int d_longest_shift = 0;
    double d_worst_grid_loss = 1;
    float d_first_set_loss = 1;

    AlignedVector<float> d_spectrum;   ///< [antenna, row], complex, each antenna wrapping round.
    AlignedVector<float> d_row_energy; ///< In lane order within each vector.
    AlignedVector<float> d_median_sample, d_beam_values, d_beam_power;
    std::vector<Peak> d_peaks;
    float d_floor = 0, d_depth = 0;
};

} // namespace gr::fddcsi
