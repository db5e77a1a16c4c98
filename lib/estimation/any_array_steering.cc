// SPDX-License-Identifier: GPL-3.0-or-later
// Any positions and polarisations: a phase for each antenna, and overlaps summed over them.
#include "estimation/steering.h"
#include "model/simd_phasor.h"

namespace gr::fddcsi
{
namespace
{

constexpr int widest_vector = simd::lanes<simd::Float8>;

class AnyArraySteering : public Steering
{
public:
    explicit AnyArraySteering(const Aperture& aperture)
        : Steering(aperture), d_array(aperture.array), d_sums(aperture.antennas)
    {
        for (auto& path : d_on_antennas)
            path.resize(aperture.antennas);
        for (int index = 0; index < d_array.polarisations(); ++index)
            add_subarrays(index, d_array.by_polarisation[index].antennas, most_subarrays);
    }

    void add(const TiledChannel& base, const FittedPath* paths, int count, double sign,
             TiledChannel& sum) override
    {
        const AntennaPath* first = on_antennas(paths[0], sign, 0);
        if (count == 1)
            sum.assign_sum<1>(base, {first}, d_aperture.origin_tone);
        else
            sum.assign_sum<2>(base, {first, on_antennas(paths[1], sign, 1)},
                              d_aperture.origin_tone);
    }

    Correlation correlate(const TiledChannel& channel, const FittedPath& path) override
    {
        channel.correlate(on_antennas(path, 1, 0), d_aperture.origin_tone, d_sums.data());
        const auto& tangents = path.direction.tangents;
        const double squint = d_aperture.squint;
        Correlation result{};
        for (int index = 0; index < d_array.polarisations(); ++index) {
            const auto& each = d_array.by_polarisation[index];
            std::complex<double> plain, by_tone, along[2];
            for (int antenna : each.antennas) {
                const std::complex<double> own = d_sums[antenna].plain,
                                           own_by_tone = d_sums[antenna].by_tone;
                plain += own;
                by_tone += own_by_tone;
                for (int angle = 0; angle < 2; ++angle)
                    along[angle] += dot(d_array.places[antenna], tangents[angle]) *
                                    (own + squint * own_by_tone);
            }
            const double scale = 1 / (d_aperture.entries * each.root_share);
            result.plain[index] = scale * plain;
            result.slopes[0][index] = scale * d_delay_slope * by_tone;
            for (int angle = 0; angle < 2; ++angle)
                result.slopes[1 + angle][index] =
                    scale * two_pi *
                    (along[angle] + squint * dot(each.offset, tangents[angle]) * by_tone);
        }
        return result;
    }

    Overlap overlap(const FittedPath& a, const FittedPath& b, int polarisation) const override
    {
        return simd::dispatch([&](auto tag) {
            using V = simd::VectorOf<decltype(tag)>;
            const Vector3 change = a.direction.cosines - b.direction.cosines;
            Overlap sum;
            for (const auto& subarray : d_subarrays[polarisation]) {
                const auto by_tone = [&](const Direction& direction) {
                    return simd::Float4{
                        0, static_cast<float>(d_delay_slope),
                        static_cast<float>(two_pi * dot(subarray.squint, direction.tangents[0])),
                        static_cast<float>(two_pi * dot(subarray.squint, direction.tangents[1]))};
                };
                sum.add(d_tones(a.delay - b.delay + dot(subarray.squint, change)),
                        antenna_sums<V>(subarray, a.direction, b.direction), by_tone(a.direction),
                        by_tone(b.direction));
            }
            return sum;
        });
    }

    std::unique_ptr<PeakSearch> make_search(const EstimatorOptions& options) const override
    {
        return PeakSearch::by_grid(d_aperture, options);
    }

private:
    struct Subarray {
        std::array<AlignedVector<float>, 3> places; ///< Padded to whole vectors.
        AlignedVector<float> weights;               ///< Zero on the padding.
        Vector3 squint; ///< The delay of its centre, for each unit of a cosine.
    };

    /// Halves the antennas across their longest extent until each part is short enough.
    void add_subarrays(int polarisation, std::vector<int> antennas, int most)
    {
        const auto& places = d_array.places;
        const Vector3 extent = d_array.extent(antennas);
        if (most > 1 && subarrays_for(length(extent)) > 1) {
            const auto axis = std::max_element(extent.begin(), extent.end()) - extent.begin();
            std::stable_sort(antennas.begin(), antennas.end(),
                             [&](int a, int b) { return places[a][axis] < places[b][axis]; });
            const auto middle = antennas.begin() + antennas.size() / 2;
            add_subarrays(polarisation, {antennas.begin(), middle}, most / 2);
            add_subarrays(polarisation, {middle, antennas.end()}, most / 2);
            return;
        }
        const auto& each = d_array.by_polarisation[polarisation];
        const std::size_t padded =
            (antennas.size() + widest_vector - 1) / widest_vector * widest_vector;
        Subarray subarray;
        subarray.weights.assign(
            antennas.size(),
            1.0f / static_cast<float>(each.antennas.size() * d_aperture.usable_tones));
        subarray.weights.resize(padded);
        for (int axis = 0; axis < 3; ++axis) {
            for (int antenna : antennas)
                subarray.places[axis].push_back(static_cast<float>(places[antenna][axis]));
            subarray.places[axis].resize(padded);
        }
        subarray.squint = d_aperture.squint * (each.offset + d_array.middle(antennas));
        d_subarrays[polarisation].push_back(std::move(subarray));
    }

    template <typename V>
    static std::array<Overlap::Row, 4> antenna_sums(const Subarray& subarray, const Direction& a,
                                                    const Direction& b)
    {
        const auto single = [](const Vector3& vector) {
            return std::array{static_cast<float>(vector[0]), static_cast<float>(vector[1]),
                              static_cast<float>(vector[2])};
        };
        const std::array vectors{single(a.cosines - b.cosines), single(two_pi * a.tangents[0]),
                                 single(two_pi * a.tangents[1]), single(two_pi * b.tangents[0]),
                                 single(two_pi * b.tangents[1])};
        simd::Complex<V> sums[3][3]{};
        for (std::size_t at = 0; at < subarray.weights.size(); at += simd::lanes<V>) {
            const auto along = [&](int vector) {
                const auto& [x, y, z] = subarray.places;
                return simd::load<V>(&x[at]) * vectors[vector][0] +
                       simd::load<V>(&y[at]) * vectors[vector][1] +
                       simd::load<V>(&z[at]) * vectors[vector][2];
            };
            const auto product = simd::phasors(along(0)) * simd::load<V>(&subarray.weights[at]);
            const simd::Complex<V> left[] = {product, product * along(1), product * along(2)};
            const V right[] = {along(3), along(4)};
#pragma GCC unroll 3
            for (int i = 0; i < 3; ++i) {
                sums[i][0] = sums[i][0] + left[i];
                for (int j = 0; j < 2; ++j)
                    sums[i][1 + j] = sums[i][1 + j] + left[i] * right[j];
            }
        }
        const auto row = [](const simd::Complex<V>* three) {
            return Overlap::Row{simd::totals(three[0].re, V{}, three[1].re, three[2].re),
                                simd::totals(three[0].im, V{}, three[1].im, three[2].im)};
        };
        return {row(sums[0]), Overlap::Row{}, row(sums[1]), row(sums[2])};
    }

    /// Valid until the next call with the same `slot`.
    const AntennaPath* on_antennas(const FittedPath& path, double sign, int slot)
    {
        AntennaPath* const result = d_on_antennas[slot].data();
        const Vector3 cosines = path.direction.cosines;
        const double squint = d_aperture.squint;
        for (int index = 0; index < d_array.polarisations(); ++index) {
            const auto& each = d_array.by_polarisation[index];
            const std::complex<float> gain(sign / each.root_share * path.gain[index]);
            const double delay = path.delay + squint * dot(each.offset, cosines);
            for (int antenna : each.antennas) {
                const double phase = dot(d_array.places[antenna], cosines);
                result[antenna] = {gain, phase, delay + squint * phase};
            }
        }
        return result;
    }

    const ArrayShape& d_array;
    std::array<std::vector<Subarray>, 2> d_subarrays; ///< Of each polarisation.
    std::array<std::vector<AntennaPath>, 2> d_on_antennas;
    std::vector<AntennaSums> d_sums;
};

} // namespace

std::unique_ptr<Steering> Steering::for_any_array(const Aperture& aperture)
{
    return std::make_unique<AnyArraySteering>(aperture);
}

} // namespace gr::fddcsi
