// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/ramp_products.h"
#include "downlink/version1/payload.h"

#include <gtest/gtest.h>

#include <random>

namespace gr::fddcsi::downlink
{

TEST(Basis, ClosedFormsEqualTheSumsOverTones)
{
    for (const int subcarriers : {97, 1200, 32768}) {
        Band band;
        band.subcarriers = subcarriers;
        band.mask.assign(subcarriers, 1);
        band.mask[0] = band.mask[1] = band.mask[subcarriers / 2] = 0;
        std::vector<Path> paths;
        for (const double cells :
             {0.0, 0.01, 0.52, -1.0, 7.3, subcarriers / 2.0, subcarriers - 0.6})
            paths.push_back({cells / subcarriers});
        const Tones tones = Tones::usable(band);
        const Correlations products = ramp_products(band, paths);
        for (std::size_t left = 0; left < paths.size(); ++left)
            for (std::size_t right = 0; right <= left; ++right) {
                const Products sums = tones.correlate(tones.ramp(0, paths[left].delay),
                                                      tones.ramp(0, paths[right].delay));
                for (std::size_t place = 0; place < sums.sums.size(); ++place)
                    EXPECT_LT(std::abs(products[left][right].sums[place] - sums.sums[place]),
                              1e-10 * subcarriers);
            }
    }
}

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
