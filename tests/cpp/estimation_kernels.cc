// SPDX-License-Identifier: GPL-3.0-or-later
// Each fast kernel against the sum that it stands for.
#include "estimation/beam_former.h"
#include "estimation/normal_equations.h"
#include "estimation/steering.h"

#include <gtest/gtest.h>

#include <cstdlib>
#include <random>

using namespace gr::fddcsi;

TEST(EstimationKernels, TheEnvironmentCanAskForThePortableOnes)
{
    GTEST_FLAG_SET(death_test_style, "threadsafe"); // a new process, which has not yet chosen
    const auto exit_with_lanes = [] {
        setenv("FDDCSI_SIMD", "portable", 1);
        std::_Exit(
            simd::dispatch([](auto tag) { return simd::lanes<simd::VectorOf<decltype(tag)>>; }));
    };
    EXPECT_EXIT(exit_with_lanes(), testing::ExitedWithCode(4), "");
}

TEST(EstimationKernels, CorrelationMomentsAreTheDirectSums)
{
    constexpr int tones = 37, antennas = 5;
    std::mt19937 random(1);
    std::normal_distribution<float> normal;
    std::vector<std::complex<float>> values(tones * antennas);
    for (auto& value : values)
        value = {normal(random), normal(random)};
    std::vector<bool> usable(tones, true);
    usable[4] = usable[35] = false;
    TiledChannel channel(usable, antennas);
    channel.read(values.data(), antennas, 1);

    const LinePath path{1, 0.13, -0.31, 0.002, 18, 2};
    const auto moments = channel.correlate<2>(path);
    for (int i = 0; i <= 2; ++i) {
        for (int j = 0; j <= 2; ++j) {
            std::complex<double> sum;
            for (int index = 0; index < tones * antennas; ++index) {
                const int t = index / antennas - 18, u = index % antennas - 2;
                if (usable[index / antennas])
                    sum += std::pow(t, i) * std::pow(u, j) * std::complex<double>(values[index]) *
                           phasor(t * path.delay + u * path.phase_step + t * u * path.squint);
            }
            EXPECT_LT(std::abs(moments[i][j] - sum), 1e-3 * std::pow(18, i)) << i << ", " << j;
        }
    }
}

TEST(EstimationKernels, OverlapsAreTheCorrelationsWithASynthesisedPath)
{
    Band band{6, 600, 1e3, 3.5e9, 0.04, std::vector<std::uint8_t>(600, 1)};
    band.mask[7] = band.mask[400] = 0;
    band.positions = {{0, 0, 0},         {0.05, 0, 0.01}, {0, 0.04, 0},
                      {0.1, 0.07, 0.03}, {0.02, 0.1, 0},  {0, 0, 0.06}};
    band.polarisation = {0, 1, 0, 1, 0, 0};
    const Aperture aperture(band, false);
    const auto steering = Steering::make(aperture);
    const FittedPath a{0.1, aperture.array.nearest({0.3, 0.2, 0.9})};
    const FittedPath b{0.1007, aperture.array.nearest({0.4, 0.1, 0.9}), {1.0, 1.0}};
    const auto correlation = [&](const Step& step) {
        TiledChannel channel(aperture.usable, band.antennas);
        const FittedPath moved = aperture.moved(b, step);
        steering->add(channel, &moved, 1, 1, channel);
        return steering->correlate(channel, a);
    };
    for (int each = 0; each < 2; ++each) {
        const Overlap overlap = steering->overlap(a, b, each);
        for (int i = 0; i < 4; ++i) {
            const auto measured = [&](const Step& step) {
                return (i == 0 ? correlation(step).plain : correlation(step).slopes[i - 1])[each];
            };
            EXPECT_LT(std::abs(measured({}) - std::complex<double>(overlap(i, 0))), 1e-3) << i;
            for (int j = 1; j < 4; ++j) {
                Step step{};
                step[j - 1] = 0.01;
                const auto derivative =
                    (measured(step) - measured(-1 * step)) / std::complex(0.0, -0.02);
                EXPECT_LT(std::abs(derivative - std::complex<double>(overlap(i, j))), 2e-3)
                    << i << j;
            }
        }
    }
}

TEST(EstimationKernels, PhasorSumsAreTheDirectSums)
{
    const std::vector<int> positions{-40, -39, -7, 0, 1, 2, 19, 33};
    const PhasorSums sums(positions);
    for (double x = -1.5; x < 1.5; x += 0.0137) {
        for (int order = 0; order <= 2; ++order) {
            std::complex<double> sum;
            for (int position : positions)
                sum += std::pow(position, order) * phasor(position * x);
            EXPECT_LT(std::abs(std::complex<double>(sums(x)[order]) - sum),
                      3e-5 * std::pow(40, order));
        }
    }
}

TEST(EstimationKernels, BeamFormerIsAnInverseDft)
{
    using Value = simd::Complex<simd::Float4>;
    for (int size = 1; size <= 128; size *= 2) {
        const int fed = size / 3;
        std::vector<float> scratch(8 * size);
        std::vector<std::complex<double>> beams(size);
        BeamFormer(size).transform<simd::Float4>(
            [&](int antenna) {
                return Value{simd::Float4{} + (antenna == fed ? 1.0f : 0.0f), simd::Float4{}};
            },
            [&](int beam, const Value& value) { beams[beam] = {value.re[1], value.im[1]}; },
            scratch.data());
        for (int beam = 0; beam < size; ++beam)
            EXPECT_LT(std::abs(beams[beam] - phasor(1.0 * beam * fed / size)), 1e-6) << size;
    }
}

TEST(EstimationKernels, NormalEquationsSolveEachSizeAndRefuseAnIndefiniteMatrix)
{
    NormalEquations system(40);
    const auto entry = [](int row, int column) { return std::pow(0.7f, std::abs(row - column)); };
    for (int size : {40, 1, 3, 16, 17, 33}) {
        system.resize(size);
        std::vector<float> vector(size), diagonal(size, 0.5f);
        for (int row = 0; row < size; ++row) {
            vector[row] = 0.5f * row;
            for (int column = 0; column < size; ++column)
                vector[row] += entry(row, column) * column;
            for (int column = row; column < size; ++column)
                system.row(row)[column] = entry(row, column);
        }
        ASSERT_TRUE(system.factor(diagonal.data()));
        system.forward(vector.data());
        system.backward(vector.data());
        for (int row = 0; row < size; ++row)
            EXPECT_NEAR(vector[row], row, 1e-3);
        diagonal.back() = -1.5f;
        EXPECT_FALSE(system.factor(diagonal.data()));
    }
}
