// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/aperture.h"
#include "model/fft.h"
#include "model/simd.h"

#include <gnuradio/fddcsi/path_estimator.h>

namespace gr::fddcsi
{

/// A local maximum of the grid of delays and directions, with the power of the path that would
/// explain it.
struct Peak {
    double delay;
    Vector3 cosines; ///< Of the grid, and so perhaps a little off the directions that exist.
    float power;
};

/// The coarse search: one FFT over tones for each antenna, then beams only for those delays that
/// have the energy to hold a peak.
///
/// Squint delays a path by a different amount on each antenna. Where that exceeds the resolution,
/// the directions are cut into sectors, each with its own shifts along the delay axis.
class PeakSearch
{
public:
    /// For a uniform line.
    static std::unique_ptr<PeakSearch> by_fft(const Aperture& aperture,
                                              const EstimatorOptions& options);
    /// For any array. Throws std::invalid_argument if it is too many wavelengths wide.
    static std::unique_ptr<PeakSearch> by_grid(const Aperture& aperture,
                                               const EstimatorOptions& options);
    virtual ~PeakSearch() = default;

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
    double stray_share(double delay) const
    {
        const bool is_near = std::abs(wrapped(delay)) * d_rows < d_longest_shift + 2;
        return d_longest_shift > 0 && is_near ? rounding_scatter : 0;
    }

protected:
    static constexpr int widest_vector = simd::lanes<simd::Float8>;
    static constexpr int default_angle_oversampling = 2;

    PeakSearch(const Aperture& aperture, const EstimatorOptions& options);

    /// Forms the beams of one vector of delays, from `row` on, and offers their peaks.
    virtual void search_rows(int row) = 0;

    /// The power that a sinc has left at this many radians of RMS phase from its peak.
    static double sinc_power(double radians);
    /// How many sectors an axis of this many wavelengths needs.
    int sectors_for(double extent) const;
    /// The number of rows by which to shift an antenna that is late by `delay`.
    int shift_for(double delay);
    /// The FFT counts tones from the first, so a shift also turns the phase at the origin.
    double turns_of_shift(int shift) const { return 1.0 * d_aperture.origin_tone * shift / d_rows; }

    /// Gives a function that reads one vector of delays, from `row` on, of an antenna and shift.
    template <typename V>
    auto reader(int row) const
    {
        return [row, rows = d_rows, stride = d_row_stride,
                spectrum = d_spectrum.data()](int antenna, int shift) {
            const int shifted = row + shift;
            const float* values =
                spectrum + 2 * (antenna * stride + shifted - (shifted < rows ? 0 : rows));
            __builtin_prefetch(values + 32);
            return simd::Complex<V>::load_interleaved(values);
        };
    }

    /// Keeps each delay of a beam that is over the floor, the delays next to it, and `rivals`: the
    /// highest power of the neighbouring beams.
    template <typename V>
    void offer(int row, const Vector3& cosines, const V& powers, const V& rivals)
    {
        constexpr int lanes = simd::lanes<V>;
        constexpr auto lane_of = simd::Complex<V>::lane_of;
        for (int index = 0; index < lanes; ++index) {
            const float power = powers[lane_of(index)];
            if (power > d_floor &&
                power >= std::max({rivals[lane_of(index)], powers[lane_of(std::max(index - 1, 0))],
                                   powers[lane_of(std::min(index + 1, lanes - 1))]}))
                keep({wrapped(1.0 * (row + index) / d_rows), cosines, power});
        }
    }

    const Aperture& d_aperture;
    double d_worst_grid_loss = 1;
    float d_floor = 0; ///< Of the power of a beam that is worth offering.

private:
    /// Shifts are whole rows, which leaves errors of phase that scatter about -20 dB.
    static constexpr double rounding_scatter = 0.01;

    float* antenna_rows(int antenna) { return &d_spectrum[2 * antenna * d_row_stride]; }
    float energy_bound(int row, int count) const;
    void keep(const Peak& peak);

    Fft d_fft;
    const int d_rows;
    const std::size_t d_row_stride;
    int d_longest_shift = 0;

    AlignedVector<float> d_spectrum;   ///< [antenna, row], complex, each antenna wrapping round.
    AlignedVector<float> d_row_energy; ///< In lane order within each vector.
    AlignedVector<float> d_median_sample;
    std::vector<Peak> d_peaks;
    float d_depth = 0;
};

} // namespace gr::fddcsi
