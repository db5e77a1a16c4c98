// SPDX-License-Identifier: GPL-3.0-or-later
// The beams of a uniform line are an FFT across its antennas.
#include "estimation/beam_former.h"
#include "estimation/peak_search.h"

namespace gr::fddcsi
{
namespace
{

int power_of_two_from(double least)
{
    int size = 1;
    while (size < least)
        size *= 2;
    return size;
}

class LineSearch : public PeakSearch
{
public:
    LineSearch(const Aperture& aperture, const EstimatorOptions& options)
        : PeakSearch(aperture, options), d_spacing(*aperture.array.line_spacing),
          d_beam_former(power_of_two_from(aperture.antennas)),
          d_beams(d_spacing == 0 ? d_beam_former.size()
                                 : power_of_two_from(options.angle_oversampling.value_or(
                                                         default_angle_oversampling) *
                                                     aperture.antennas)),
          d_beam_values(2 * widest_vector * d_beam_former.size()),
          d_beam_power(widest_vector * d_beams)
    {
        const auto loss_between = [&](int beams) {
            return sinc_power(aperture.array.spread[0] * cosine_of(0.5 / beams));
        };
        d_worst_grid_loss *= loss_between(d_beams);
        d_first_set_loss = static_cast<float>(loss_between(d_beam_former.size()));
        const int count = sectors_for(d_spacing * aperture.antennas);
        for (int index = 0; index < count; ++index)
            add_sector(d_spacing * ((2.0 * index + 1) / count - 1), d_spacing / count);
    }

private:
    struct Sector {
        int first_beam, last_beam; ///< In steps of 1 / d_beams, signed.
        std::vector<int> shifts;   ///< In rows, for each antenna.
        /// For each interleaved set of beams and antenna.
        std::vector<std::complex<float>> weights;
    };

    double cosine_of(double phase_step) const { return d_spacing > 0 ? phase_step / d_spacing : 0; }

    /// For the phase steps within `reach` of `centre`, in turns.
    void add_sector(double centre, double reach)
    {
        // Beams a whole turn apart are one and the same, so one turn is searched at most.
        reach = std::min(reach, 0.5);
        Sector sector;
        sector.first_beam = static_cast<int>(std::lrint((centre - reach) * d_beams));
        sector.last_beam = std::min(static_cast<int>(std::lrint((centre + reach) * d_beams)),
                                    sector.first_beam + d_beams - 1);
        const int antennas = d_aperture.antennas;
        for (int antenna = 0; antenna < antennas; ++antenna)
            sector.shifts.push_back(
                shift_for((antenna - (antennas - 1) / 2.0) * centre * d_aperture.squint));
        for (int set = 0; set < d_beams / d_beam_former.size(); ++set)
            for (int antenna = 0; antenna < antennas; ++antenna)
                sector.weights.emplace_back(
                    phasor(1.0 * set * antenna / d_beams - turns_of_shift(sector.shifts[antenna])));
        d_sectors.push_back(std::move(sector));
    }

    void search_rows(int row) override
    {
        simd::dispatch([&](auto tag) {
            for (const auto& sector : d_sectors)
                search_sector<simd::VectorOf<decltype(tag)>>(row, sector);
        });
    }

    template <typename V>
    void search_sector(int row, const Sector& sector)
    {
        using Value = simd::Complex<V>;
        constexpr int lanes = simd::lanes<V>;
        const int antennas = d_aperture.antennas, sets = d_beams / d_beam_former.size();
        const int* const shifts = sector.shifts.data();
        const auto read = reader<V>(row);
        V highest{};
        for (int set = 0; set < sets; ++set) {
            const auto input = [=, weights = &sector.weights[set * antennas]](int antenna) {
                return antenna < antennas ? read(antenna, shifts[antenna]) * weights[antenna]
                                          : Value{};
            };
            const auto output = [&, powers = &d_beam_power[lanes * set]](int beam,
                                                                         const Value& value) {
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
    void collect_peaks(int row, const Sector& sector)
    {
        const auto powers = [&](int beam) {
            return simd::load<V>(&d_beam_power[simd::lanes<V> * (beam & (d_beams - 1))]);
        };
        const bool whole_turn = sector.last_beam - sector.first_beam == d_beams - 1;
        for (int beam = sector.first_beam; beam <= sector.last_beam; ++beam) {
            if (simd::largest(powers(beam)) <= d_floor)
                continue;
            const V left = powers(beam - (whole_turn || beam > sector.first_beam));
            const V right = powers(beam + (whole_turn || beam < sector.last_beam));
            offer(row, {cosine_of(1.0 * beam / d_beams)}, powers(beam), simd::max(left, right));
        }
    }

    const double d_spacing;
    const BeamFormer d_beam_former;
    const int d_beams;
    std::vector<Sector> d_sectors;
    float d_first_set_loss = 1;
    AlignedVector<float> d_beam_values, d_beam_power;
};

} // namespace

std::unique_ptr<PeakSearch> PeakSearch::by_fft(const Aperture& aperture,
                                               const EstimatorOptions& options)
{
    return std::make_unique<LineSearch>(aperture, options);
}

} // namespace gr::fddcsi
