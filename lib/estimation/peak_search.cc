// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/peak_search.h"

#include "model/ranked_power.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

constexpr std::size_t most_peaks = 512; // twice the most paths, as the weaker half is let go
constexpr int median_rows = 256;        // enough for the noise within 9% on one antenna
constexpr double most_sectors = 256;
/// Delay cells across the array, for which one sector does. At its edge, the outer antennas are
/// then up to 3/4 of a cell off.
constexpr double sector_cells = 1.5;
/// Grid points for each delay cell. Fewer lose weak paths between them, and more cost FFT time.
constexpr double least_delay_oversampling = 1.2;

int delay_grid_size(const Aperture& aperture, const EstimatorOptions& options)
{
    // A mask that favours the band's edges makes peaks as narrow as a wider band would.
    const double width = std::max<double>(aperture.tones(), std::sqrt(12.0) * aperture.tone_spread);
    const int whole_tiles = aperture.tones() + TiledChannel::tile_tones;
    const int wanted = std::max({2 * TiledChannel::tile_tones, whole_tiles,
                                 static_cast<int>(least_delay_oversampling * width),
                                 options.delay_oversampling.value_or(1) * aperture.tones()});
    // FFTW takes longer over 3·2^k points than over the next power of two.
    const int size = Fft::fast_size(wanted);
    return size % 3 ? size : size / 3 * 4;
}

bool is_higher(const Peak& a, const Peak& b)
{
    return a.power > b.power;
}

} // namespace

PeakSearch::PeakSearch(const Aperture& aperture, const EstimatorOptions& options)
    : d_aperture(aperture), d_fft(delay_grid_size(aperture, options), Fft::Direction::inverse),
      d_rows(d_fft.size()), d_row_stride(d_rows + widest_vector),
      d_spectrum(2 * d_row_stride * aperture.antennas), d_row_energy(d_rows),
      d_median_sample(std::min(d_rows, median_rows))
{
    d_peaks.reserve(most_peaks);
    d_worst_grid_loss = sinc_power(aperture.delay_radians(0.5 / d_rows));
}

double PeakSearch::sinc_power(double radians)
{
    const double x = std::sqrt(3.0) * radians;
    return x > 0 ? std::pow(std::sin(x) / x, 2) : 1;
}

int PeakSearch::sectors_for(double extent) const
{
    const double cells = extent * d_aperture.squint * d_aperture.tones();
    return static_cast<int>(std::clamp(std::ceil(cells / sector_cells - 0.1), 1.0, most_sectors));
}

int PeakSearch::shift_for(double delay)
{
    const int shift = static_cast<int>(std::lrint(wrapped(delay) * d_rows));
    d_longest_shift = std::max(d_longest_shift, std::abs(shift));
    return (shift + d_rows) % d_rows;
}

void PeakSearch::transform(const TiledChannel& residual)
{
    std::fill(d_row_energy.begin(), d_row_energy.end(), 0.0f);
    for (int antenna = 0; antenna < d_aperture.antennas; ++antenna) {
        float* const rows = antenna_rows(antenna);
        residual.write_antenna(antenna, d_fft.input());
        d_fft.execute(d_fft.input(), reinterpret_cast<std::complex<float>*>(rows));
        std::copy_n(rows, 2 * widest_vector, rows + 2 * d_rows);
        simd::dispatch([rows, energy = d_row_energy.data(), count = d_rows](auto tag) {
            using V = simd::VectorOf<decltype(tag)>;
            for (int row = 0; row < count; row += simd::lanes<V>)
                simd::store(energy + row,
                            simd::load<V>(energy + row) +
                                simd::Complex<V>::load_interleaved(rows + 2 * row).norm());
        });
    }
}

double PeakSearch::median_noise()
{
    auto& sample = d_median_sample;
    for (std::size_t index = 0; index < sample.size(); ++index)
        sample[index] = d_row_energy[index * d_rows / sample.size()];
    const float median = ranked_power(sample.data(), sample.size(), sample.size() / 2);
    // Wilson and Hilferty's median of a gamma distribution, over its mean.
    const double median_over_mean = std::pow(1 - 1 / (9.0 * d_aperture.antennas), 3);
    return median / (d_aperture.entries * median_over_mean);
}

double PeakSearch::median_noise_error() const
{
    constexpr double median_over_mean =
        1.4; // of their errors; 1.25 for Gaussian values, 1.44 for exponential
    return median_over_mean /
           std::sqrt(d_aperture.antennas * std::min(d_aperture.usable_tones, median_rows));
}

float PeakSearch::energy_bound(int row, int count) const
{
    if (d_longest_shift == 0)
        return *std::max_element(&d_row_energy[row], &d_row_energy[row] + count);
    float sum = 0;
    const int margin = (d_longest_shift + count - 1) / count * count;
    for (int other = row - margin; other < row + count + margin; ++other)
        sum += d_row_energy[(other + d_rows) % d_rows];
    return sum;
}

const std::vector<Peak>& PeakSearch::find_peaks(double least_power, double depth)
{
    const double grid_scale = std::pow(d_aperture.entries, 2);
    d_peaks.clear();
    d_depth = static_cast<float>(depth);
    d_floor = static_cast<float>(std::min(least_power * grid_scale, 1e37));
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        constexpr int lanes = simd::lanes<V>;
        // The strongest delays go first: the floor that they set spares most of the others.
        int start = 0;
        float strongest = 0;
        for (int row = 0; row < d_rows; row += lanes) {
            const float energy = simd::sum(simd::load<V>(&d_row_energy[row]));
            if (energy > strongest)
                strongest = energy, start = row;
        }
        for (int done = 0; done < d_rows; done += lanes) {
            const int row = start + done - (start + done < d_rows ? 0 : d_rows);
            if (energy_bound(row, lanes) * static_cast<float>(d_aperture.antennas) > d_floor)
                search_rows(row);
        }
    });
    d_peaks.erase(std::remove_if(d_peaks.begin(), d_peaks.end(),
                                 [&](const Peak& peak) { return peak.power < d_floor; }),
                  d_peaks.end());
    std::sort(d_peaks.begin(), d_peaks.end(), is_higher);
    for (auto& peak : d_peaks)
        peak.power = static_cast<float>(peak.power / grid_scale);
    return d_peaks;
}

void PeakSearch::keep(const Peak& peak)
{
    if (d_peaks.size() == most_peaks) {
        const auto middle = d_peaks.begin() + most_peaks / 2;
        std::nth_element(d_peaks.begin(), middle, d_peaks.end(), is_higher);
        d_floor = std::max(d_floor, middle->power);
        d_peaks.erase(middle, d_peaks.end());
    }
    d_peaks.push_back(peak);
    d_floor = std::max(d_floor, d_depth * peak.power);
}

} // namespace gr::fddcsi
