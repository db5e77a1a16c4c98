// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>
#include <gnuradio/fddcsi/report_writer.h>
#include <gnuradio/fddcsi/terms.h>

#include <gtest/gtest.h>

#include <random>

using namespace gr::fddcsi::loop;

namespace
{

constexpr int tones = 301, antennas = 3;

/// One path's plane wave and slope, which are orthonormal.
std::shared_ptr<TermLayout> make_layout()
{
    auto layout = std::make_shared<TermLayout>();
    layout->mask.assign(tones, 1);
    for (int tone = 0; tone < tones; ++tone)
        layout->tone_ramp.push_back((tone - tones / 2) / std::sqrt((tones * tones - 1) / 12.0f));
    const std::vector<double> across(antennas, 1 / std::sqrt(tones * antennas));
    layout->kinds = {{true, false, across}, {false, true, across}};
    return layout;
}

} // namespace

TEST(LoopTerms, BothEndsFindADelayAndTheGain)
{
    const auto layout = make_layout();
    const double turns[] = {0, 0.3, 0.6}, here[] = {0.01, 0.01, 0.01}, later[] = {0.03, 0.03, 0.03};
    const Complex gains[] = {2, 0}, identity[] = {1, 0, 0, 1};
    std::vector<Sample> channel(tones * antennas), heard(2 * channel.size());
    Terms(layout, 1, turns, later).synthesise(gains, channel.data());

    const Terms terms(layout, 1, turns, here);
    std::vector<int> pilot_tones;
    for (std::size_t cell = 0; cell < channel.size(); ++cell)
        pilot_tones.push_back(int(cell) / antennas);
    terms.synthesise(identity, heard.data());
    terms.synthesise(identity + 2, heard.data() + channel.size());
    const PilotTerms pilots(layout, pilot_tones, 1, heard.data());

    const CoordinateMemory memory[2]{};
    for (const Search search : {Search::quick, Search::thorough})
        for (const bool at_station : {true, false}) {
            const TimingHints hints{identity, memory, 0, search};
            Complex coordinates[2];
            const Alignment found = at_station ? terms.align(channel.data(), hints, coordinates)
                                               : pilots.align(channel.data(), hints, coordinates);
            EXPECT_NEAR(found.timing * layout->rise() / (2 * M_PI), 0.02, 1e-6);
            EXPECT_NEAR(std::abs(coordinates[0] - 2.0), 0, 2e-3);
            EXPECT_NEAR(found.energy, 4, 1e-3);
        }
}

TEST(LoopReport, DecodesToTheWritersMemoryAndReadsAnyBytes)
{
    const ReportShape shape{3, {1000, 33}, 8, 7};
    std::mt19937 random(0);
    std::normal_distribution<double> normal;
    std::vector<TermMemory> written(6), read(6);
    ReportHeader header;
    for (int report = 0; report < 20; ++report) {
        std::vector<Complex> values;
        for (int term = 0; term < 6; ++term)
            values.push_back(std::pow(10, 3 - term) * Complex(normal(random), normal(random)));
        const std::vector<double> variances(6, 1e-8);
        const ReportHeader before = header;
        const auto payload =
            write_report(shape, {{}, 2, {5, -300}},
                         {values.data(), variances.data(), 1, 1, 1, false}, 30, header, written);
        ASSERT_TRUE(payload && payload->size() <= 30);
        ReportHeader decoded;
        ReportExtras extras;
        decode_report(shape, before, *payload, decoded, extras, read);
        EXPECT_EQ(extras.chains, (std::vector{5, -300}));
        for (int term = 0; term < 6; ++term) {
            EXPECT_EQ(read[term].value, written[term].value);
            EXPECT_NEAR(std::abs(read[term].value) - std::abs(values[term]), 0,
                        amplitude(decoded.step));
        }

        std::vector<std::uint8_t> noise(report * 5, 255);
        if (report % 2)
            std::generate(noise.begin(), noise.end(), random);
        std::vector<TermMemory> scratch = read;
        extras = {};
        decode_report(shape, before, noise, decoded, extras, scratch);
        EXPECT_EQ(scratch.size(), 6 + extras.found.size() / 2 * 3);
    }
}

TEST(LoopFilter, PredictsSinusoidsThroughRandomPhasesAndLosses)
{
    constexpr int size = 11;
    const auto truth = [](int index, int time) {
        return std::polar(0.3, 2 * M_PI * (0.07 * index - 0.3) * time);
    };
    DopplerFilter filter(size, {}, std::vector<float>(size * DopplerFilter::bins));
    const std::vector<Complex> slope(size * size);
    std::mt19937 random(0);
    for (int time = 0; time < 40; time += time % 7 == 5 ? 2 : 1) {
        const Complex phase = std::polar(1.0, double(random() % 628) / 100);
        std::vector<Complex> values;
        for (int index = 0; index < size; ++index)
            values.push_back(truth(index, time) * phase);
        filter.add(observed(time * DopplerFilter::ticks, values.data(), slope.data(),
                            std::vector(size, 1e-5f)));
    }
    const Prediction& predicted = filter.predict(40 * DopplerFilter::ticks, 0);
    Complex match = 0;
    double power = 0;
    for (int index = 0; index < size; ++index) {
        match += predicted.means[index] * std::conj(truth(index, 40));
        power += std::norm(predicted.means[index]) + std::norm(truth(index, 40));
    }
    EXPECT_LT(power - 2 * std::abs(match), 1e-3);
}
