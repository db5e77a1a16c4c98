// SPDX-License-Identifier: GPL-3.0-or-later
#include "allocation_count.h"
#include "model/fft.h"

#include <gnuradio/fddcsi/path_tracker.h>

#include <gtest/gtest.h>

#include <random>
#include <thread>

using namespace gr::fddcsi;

namespace
{

using Channel = std::vector<std::complex<float>>;

Band make_band(int subcarriers, int antennas, double spacing = 75e3, double wavelengths = 0.5)
{
    return {antennas,
            subcarriers,
            spacing,
            3.5e9,
            wavelengths * speed_of_light / 3.5e9,
            std::vector<std::uint8_t>(subcarriers, 1)};
}

/// Moves the antennas onto a grid, or anywhere, in this many dimensions, and perhaps gives them
/// two polarisations.
Band rearranged(Band band, int dimensions, std::mt19937& random)
{
    std::uniform_real_distribution<double> anywhere(-1, 1);
    const bool is_grid = random() % 2, has_two = random() % 2;
    for (int antenna = 0; antenna < band.antennas; ++antenna) {
        std::array<double, 3> position{};
        for (int axis = 0, left = antenna; axis < dimensions; ++axis, left /= 3)
            position[axis] =
                band.element_spacing *
                (is_grid ? (axis + 1 < dimensions ? left % 3 : left) : anywhere(random));
        band.positions.push_back(position);
        band.polarisation.push_back(has_two && antenna % 3 == 1);
    }
    return band;
}

/// Paths of unit gain anywhere in the first `cells` delay cells, plus noise.
Channel draw(const Band& band, int count, double cells, float noise, std::mt19937& random)
{
    std::uniform_real_distribution<double> uniform(0, 1);
    std::vector<Path> paths;
    for (int index = 0; index < count; ++index)
        paths.push_back({uniform(random) * cells / (band.subcarriers * band.subcarrier_spacing),
                         3.14 * (uniform(random) - 0.5), std::polar(1.0, 6.28 * uniform(random)),
                         3.14 * (uniform(random) - 0.5), uniform(random)});
    Channel channel(static_cast<std::size_t>(band.subcarriers) * band.antennas);
    channel_response(band, paths, false, channel.data());
    std::normal_distribution<float> normal;
    for (auto& value : channel)
        value += noise * std::complex<float>{normal(random), normal(random)};
    return channel;
}

EstimatorOptions options_for(EstimatorOptions::Method method)
{
    EstimatorOptions options;
    options.method = method;
    options.max_paths = 12;
    return options;
}

constexpr EstimatorOptions::Method methods[] = {EstimatorOptions::Method::enhanced,
                                                EstimatorOptions::Method::published};

} // namespace

TEST(Estimation, PlanningAnFftCountsAsAllocating)
{
    const auto before = allocation_count();
    const Fft fft(48, Fft::Direction::forward);
    EXPECT_GT(allocation_count(), before + 2); // two are its buffers
}

TEST(Estimation, AllocatesNothingPerSounding)
{
    std::mt19937 random(1);
    for (const auto& band :
         {make_band(1200, 4), make_band(1200, 32), make_band(128, 32), make_band(3300, 2),
          make_band(16, 1), make_band(100, 9, 5e6, 2), rearranged(make_band(100, 12), 2, random),
          rearranged(make_band(64, 27, 5e6), 3, random)}) {
        PathEstimator estimator(band, options_for(EstimatorOptions::Method::enhanced));
        PathTracker tracker(band, options_for(EstimatorOptions::Method::enhanced));
        PathEstimate result;
        tracker.update(draw(band, 0, 0, 0, random).data(), result);
        for (int count : {1, 6, 0, 40, 3}) {
            const auto channel = draw(band, count, 12, 0.1f, random);
            const auto before = allocation_count();
            estimator.estimate(channel.data(), result);
            for (int repeat = 0; repeat < 4; ++repeat)
                tracker.update(channel.data(), result);
            EXPECT_EQ(allocation_count(), before) << band.subcarriers << " x " << band.antennas;
            EXPECT_TRUE(count != 1 || !result.paths.empty());
        }
    }
}

TEST(Estimation, OddShapesAndMasksGiveFinitePathsThatNeverAddPower)
{
    std::mt19937 random(2);
    const auto pick = [&](auto... values) {
        return std::array{values...}[random() % sizeof...(values)];
    };
    for (int trial = 0; trial < 300; ++trial) {
        auto band = make_band(pick(1, 2, 3, 15, 16, 17, 33, 90), pick(1, 2, 3, 5, 8, 16, 33),
                              pick(75e3, 2e7), pick(0.01, 0.5, 0.5, 3.0));
        const unsigned keep_one_in = pick(1u, 1u, 2u, 9u);
        for (auto& usable : band.mask)
            usable = random() % keep_one_in == 0;
        band.mask[random() % band.mask.size()] = 1;
        auto options = options_for(methods[trial % 4 == 0]);
        if (trial % 2)
            band = rearranged(band, random() % 4, random);
        options.narrowband = trial % 5 == 0;
        PathTracker tracker(band, options);
        const auto channel = draw(band, pick(1, 2, 20), pick(1.0, 90.0), pick(0.0f, 0.3f), random);
        double power = 0, entries = 0;
        for (std::size_t index = 0; index < channel.size(); ++index) {
            power += band.mask[index / band.antennas] * std::norm(channel[index]);
            entries += band.mask[index / band.antennas];
        }
        for (int repeat = 0; repeat < 3; ++repeat) {
            PathEstimate result;
            tracker.update(channel.data(), result);
            EXPECT_LE(result.residual_power, 1.0001 * power / entries) << "trial " << trial;
            for (const auto& path : result.paths)
                EXPECT_TRUE(std::isfinite(path.delay + path.angle + path.elevation +
                                          std::abs(path.gain + path.second_gain)))
                    << "trial " << trial;
        }
    }
}

TEST(Estimation, ThreadsMayShareAnEstimatorAndBuildTheirOwn)
{
    std::mt19937 random(3);
    const auto band = make_band(100, 4);
    const auto channel = draw(band, 3, 30, 0.1f, random);
    for (auto method : methods) {
        PathEstimator shared(band, options_for(method));
        PathEstimate expected;
        shared.estimate(channel.data(), expected);
        const auto work = [&] {
            for (int repeat = 0; repeat < 10; ++repeat) {
                PathEstimator own(band, options_for(method));
                for (auto* estimator : {&own, &shared}) {
                    PathEstimate result;
                    estimator->estimate(channel.data(), result);
                    EXPECT_EQ(result.residual_power, expected.residual_power);
                }
            }
        };
        std::thread other(work);
        work();
        other.join();
    }
}
