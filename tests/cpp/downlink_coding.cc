// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/payload.h"

#include <gtest/gtest.h>

#include <random>

namespace gr::fddcsi::downlink
{

TEST(Lattice, NearestPointIsWithinTheHexagon)
{
    std::mt19937 random(1);
    std::normal_distribution<double> normal(0, 20);
    double sum = 0;
    constexpr int trials = 20000;
    for (int trial = 0; trial < trials; ++trial) {
        const std::complex<double> value(normal(random), normal(random));
        const double error = std::norm(value - Point::nearest(value).value());
        ASSERT_LE(error, 1.0 / 3 + 1e-9);
        sum += error;
    }
    EXPECT_NEAR(sum / trials, 5.0 / 36, 0.003);
}

TEST(Lattice, RingsAndShellsNumberEveryPoint)
{
    for (int a = -20; a <= 20; ++a)
        for (int b = -20; b <= 20; ++b)
            if (const Point point{a, b}; a || b) {
                EXPECT_LT(point.place(), 6 * point.ring());
                EXPECT_EQ(Point::on_ring(point.ring(), point.place()).value(), point.value());
                EXPECT_GE(point.ring(), first_ring(shell_of(point.ring())));
                EXPECT_LT(point.ring(), first_ring(shell_of(point.ring()) + 1));
            }
    for (int expected = -200; expected <= 200; ++expected)
        for (int shell = 0; shell < shells; ++shell)
            ASSERT_LT(slots_inside(shell, expected), slots_inside(shell + 1, expected));
}

TEST(RangeCoder, PointsComeBackFromNoMoreBytesThanTheirBits)
{
    std::mt19937 random(2);
    std::normal_distribution<double> normal;
    for (int trial = 0; trial < 2000; ++trial) {
        std::vector<std::pair<Point, int>> points(random() % 30);
        Encoder encoder;
        BitCounter counter;
        for (auto& [point, expected] : points) {
            expected = static_cast<int>(random() % 100) - 20;
            const double scale = from_steps(expected / 2.0 + 4 * normal(random));
            point = Point::nearest({scale * normal(random), scale * normal(random)});
            code_point(encoder, point, expected);
            code_point(counter, point, expected);
        }
        const auto bytes = encoder.finish();
        ASSERT_LE(bytes.size(), std::ceil((counter.bits() + 0.01) / 8));
        Decoder decoder(bytes);
        for (const auto& [point, expected] : points) {
            Point read;
            code_point(decoder, read, expected);
            ASSERT_EQ(read.value(), point.value());
        }
    }
}

} // namespace gr::fddcsi::downlink
