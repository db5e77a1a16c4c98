// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/peak_search.h"

#include <algorithm>
#include <cmath>

namespace gr::fddcsi
{
namespace
{

constexpr int widest_vector = 8;
constexpr std::size_t most_peaks = 512;
constexpr int median_rows = 256;
constexpr double most_sectors = 256;

int power_of_two_from(double least)
{
    int size = 1;
    while (size < least)
        size *= 2;
    return size;
}

int delay_grid_size(const Aperture& aperture, const EstimatorOptions& options)
{
    // A mask that favours the band's edges makes peaks as narrow as a wider band would.
    const double width = std::max<double>(aperture.tones(), std::sqrt(12.0) * aperture.tone_spread);
    const int whole_tiles = aperture.tones() + TiledChannel::tile_tones;
    const int wanted =
        std::max({2 * TiledChannel::tile_tones, whole_tiles, static_cast<int>(1.2 * width),
                  options.delay_oversampling.value_or(1) * aperture.tones()});
    // FFTW takes longer over 3·2^k points than over the next power of two.
    const int size = Fft::fast_size(wanted);
    return size % 3 ? size : size / 3 * 4;
}

/// The power that a sinc has left at this many radians of RMS phase from its peak.
double sinc_power(double radians)
{
    const double x = std::sqrt(3.0) * radians;
    return x > 0 ? std::pow(std::sin(x) / x, 2) : 1;
}

bool is_higher(const Peak& a, const Peak& b)
{
    return a.power > b.power;
}

} // namespace

PeakSearch::PeakSearch(const Aperture& aperture, const EstimatorOptions& options)
    : d_aperture(aperture), d_fft(delay_grid_size(aperture, options), Fft::Direction::inverse),
      d_rows(d_fft.size()), d_row_stride(d_rows + widest_vector),
      d_beam_former(power_of_two_from(aperture.antennas)),
      d_beams(aperture.antennas == 1
                  ? 1
                  : power_of_two_from(options.angle_oversampling.value_or(2) * aperture.antennas)),
      d_spectrum(2 * d_row_stride * aperture.antennas), d_row_energy(d_rows),
      d_median_sample(std::min(d_rows, median_rows)),
      d_beam_values(2 * widest_vector * d_beam_former.size()), d_beam_power(widest_vector * d_beams)
{
    d_peaks.reserve(most_peaks);
    d_worst_grid_loss = sinc_power(aperture.delay_radians(0.5 / d_rows)) *
                        sinc_power(aperture.angle_radians(0.5 / d_beams));
    d_first_set_loss =
        static_cast<float>(sinc_power(aperture.angle_radians(0.5 / d_beam_former.size())));
    // At the edge of a sector, the outer antennas are up to about 3/4 of a delay cell off.
    const double max_nu = aperture.max_nu;
    const double cells = max_nu * aperture.antennas * aperture.squint * aperture.tones();
    const int count = static_cast<int>(std::clamp(std::ceil(cells / 1.5 - 0.1), 1.0, most_sectors));
    for (int index = 0; index < count; ++index)
        add_sector(max_nu * (2.0 * index / count - 1), max_nu * (2.0 * (index + 1) / count - 1));
}

void PeakSearch::add_sector(double low_nu, double high_nu)
{
    // Beams a whole turn apart are one and the same, so one turn is searched at most.
    const double centre = (low_nu + high_nu) / 2, reach = std::min(high_nu - centre, 0.5);
    Sector sector;
    sector.first_beam = static_cast<int>(std::lrint((centre - reach) * d_beams));
    sector.last_beam = std::min(static_cast<int>(std::lrint((centre + reach) * d_beams)),
                                sector.first_beam + d_beams - 1);
    const int antennas = d_aperture.antennas;
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const double late = (antenna - d_aperture.origin_antenna) * centre * d_aperture.squint;
        const int shift = static_cast<int>(std::lrint(wrapped(late) * d_rows));
        d_longest_shift = std::max(d_longest_shift, std::abs(shift));
        sector.shifts.push_back((shift + d_rows) % d_rows);
    }
    // The FFT counts tones from the first, so a shift also turns the phase at the origin.
    for (int set = 0; set < d_beams / d_beam_former.size(); ++set)
        for (int antenna = 0; antenna < antennas; ++antenna)
            sector.weights.emplace_back(
                phasor(1.0 * set * antenna / d_beams -
                       1.0 * d_aperture.origin_tone * sector.shifts[antenna] / d_rows));
    d_sectors.push_back(std::move(sector));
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
    const auto middle = sample.begin() + sample.size() / 2;
    std::nth_element(sample.begin(), middle, sample.end());
    // Wilson and Hilferty's median of a gamma distribution, over its mean.
    const double median_over_mean = std::pow(1 - 1 / (9.0 * d_aperture.antennas), 3);
    return *middle / (d_aperture.entries * median_over_mean);
}

double PeakSearch::median_noise_error() const
{
    return 1.4 / std::sqrt(d_aperture.antennas * std::min(d_aperture.usable_tones, median_rows));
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
                for (const auto& sector : d_sectors)
                    search_rows<V>(row, sector);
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

template <typename V>
void PeakSearch::search_rows(int row, const Sector& sector)
{
    using Value = simd::Complex<V>;
    constexpr int lanes = simd::lanes<V>;
    const int antennas = d_aperture.antennas, size = d_beam_former.size(), sets = d_beams / size;
    const int rows = d_rows, *const shifts = sector.shifts.data();
    const float* const spectrum = d_spectrum.data();
    const std::size_t stride = d_row_stride;
    V highest{};
    for (int set = 0; set < sets; ++set) {
        const auto input = [=, weights = &sector.weights[set * antennas]](int antenna) {
            if (antenna >= antennas)
                return Value{};
            const int shifted = row + shifts[antenna];
            const float* values =
                spectrum + 2 * (antenna * stride + shifted - (shifted < rows ? 0 : rows));
            __builtin_prefetch(values + 32);
            return Value::load_interleaved(values) * weights[antenna];
        };
        const auto output = [&, powers = &d_beam_power[lanes * set]](int beam, const Value& value) {
            const V power = value.norm();
            simd::store(powers + lanes * sets * beam, power);
            highest = simd::max(highest, power);
        };
        d_beam_former.transform<V>(input, output, d_beam_values.data());
        // A peak between the first set's beams would show on them too.
        if (simd::largest(highest) < d_floor * d_first_set_loss)
            return;
    }
    if (simd::largest(highest) > d_floor)
        collect_peaks<V>(row, sector);
}

template <typename V>
void PeakSearch::collect_peaks(int row, const Sector& sector)
{
    constexpr int lanes = simd::lanes<V>;
    const auto powers = [&](int beam) { return &d_beam_power[lanes * (beam & (d_beams - 1))]; };
    constexpr auto lane_of = simd::Complex<V>::lane_of;
    const bool whole_turn = sector.last_beam - sector.first_beam == d_beams - 1;
    for (int beam = sector.first_beam; beam <= sector.last_beam; ++beam) {
        const float* here = powers(beam);
        if (simd::largest(simd::load<V>(here)) <= d_floor)
            continue;
        const float* left = whole_turn || beam > sector.first_beam ? powers(beam - 1) : here;
        const float* right = whole_turn || beam < sector.last_beam ? powers(beam + 1) : here;
        for (int index = 0; index < lanes; ++index) {
            const int lane = lane_of(index);
            const float power = here[lane];
            if (power > d_floor &&
                power >= std::max({left[lane], right[lane], here[lane_of(std::max(index - 1, 0))],
                                   here[lane_of(std::min(index + 1, lanes - 1))]}))
                keep({wrapped(1.0 * (row + index) / d_rows),
                      std::clamp(1.0 * beam / d_beams, -d_aperture.max_nu, d_aperture.max_nu),
                      power});
        }
    }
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
