// SPDX-License-Identifier: GPL-3.0-or-later
// A uniform line: phases by recurrence from antenna to antenna, and overlaps from tables.
#include "estimation/steering.h"

namespace gr::fddcsi
{
namespace
{

class LineSteering : public Steering
{
public:
    explicit LineSteering(const Aperture& aperture)
        : Steering(aperture), d_spacing(*aperture.array.line_spacing),
          d_angle_slope(d_spacing > 0 ? two_pi * d_spacing / aperture.array.spread[0] : 0)
    {
        const int antennas = aperture.antennas;
        const int count = std::min(subarrays_for(d_spacing * antennas), antennas);
        for (int index = 0; index < count; ++index) {
            std::vector<int> doubled;
            for (int antenna = index * antennas / count; antenna < (index + 1) * antennas / count;
                 ++antenna)
                doubled.push_back(2 * antenna - (antennas - 1));
            const double centre = (doubled.front() + doubled.back()) / 4.0;
            d_subarrays.push_back({PhasorSums(doubled), centre * aperture.squint});
        }
    }

    void add(const TiledChannel& base, const FittedPath* paths, int count, double sign,
             TiledChannel& sum) override
    {
        const LinePath first = d_aperture.line_path(paths[0], sign);
        if (count == 1)
            sum.assign_sum(base, std::array{first});
        else
            sum.assign_sum(base, std::array{first, d_aperture.line_path(paths[1], sign)});
    }

    Correlation correlate(const TiledChannel& channel, const FittedPath& path) override
    {
        const auto sums = channel.correlate<1>(d_aperture.line_path(path));
        const double per_entry = 1 / d_aperture.entries;
        Correlation result{{sums[0][0] * per_entry}, {}};
        result.slopes[0][0] = sums[1][0] * (per_entry * d_delay_slope);
        result.slopes[1][0] =
            (sums[0][1] + d_aperture.squint * sums[1][1]) * (per_entry * d_angle_slope);
        return result;
    }

    Overlap overlap(const FittedPath& a, const FittedPath& b, int) const override
    {
        const double step = (a.direction.cosines[0] - b.direction.cosines[0]) * d_spacing;
        const auto per_entry = static_cast<float>(1 / d_aperture.entries);
        const auto slope = static_cast<float>(d_angle_slope / 2); // of a doubled position
        const auto row = [](std::complex<float> plain, std::complex<float> sloped) {
            return Overlap::Row{simd::Float4{plain.real(), 0, sloped.real(), 0},
                                simd::Float4{plain.imag(), 0, sloped.imag(), 0}};
        };
        return simd::dispatch([&](auto) {
            Overlap sum;
            for (const auto& subarray : d_subarrays) {
                const auto sums = subarray.sums(step / 2);
                const auto sloped = sums[1] * (per_entry * slope);
                const simd::Float4 by_tone{0, static_cast<float>(d_delay_slope),
                                           static_cast<float>(subarray.squint * d_angle_slope), 0};
                sum.add(d_tones(a.delay - b.delay + step * subarray.squint),
                        {row(sums[0] * per_entry, sloped), Overlap::Row{},
                         row(sloped, sums[2] * (per_entry * slope * slope)), Overlap::Row{}},
                        by_tone, by_tone);
            }
            return sum;
        });
    }

    std::unique_ptr<PeakSearch> make_search(const EstimatorOptions& options) const override
    {
        return PeakSearch::by_fft(d_aperture, options);
    }

private:
    struct Subarray {
        PhasorSums sums; ///< Over doubled positions, which are whole.
        double squint;
    };

    const double d_spacing;
    const double d_angle_slope; ///< For each antenna from the centre.
    std::vector<Subarray> d_subarrays;
};

} // namespace

std::unique_ptr<Steering> Steering::for_line(const Aperture& aperture)
{
    return std::make_unique<LineSteering>(aperture);
}

} // namespace gr::fddcsi
