// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform_support.h"

#include <gtest/gtest.h>

namespace gr::fddcsi::waveform::air
{
namespace
{

const Frame uplink = make_frame(Direction::uplink, 4, 600, 1024);
constexpr int period = 1024;
constexpr int first_reading = 64 * period; // of the levels, until which every sample is read

/// Bursts on no schedule, each through its own channel, in noise and DC.
Streams scattered_bursts(int count, double snr_db)
{
    std::mt19937 random(1);
    const auto burst = transmit(uplink, {});
    Streams streams(4, Samples(first_reading));
    while (count--) {
        const auto heard = propagate(random, burst, 4, random() % (12 * period), 64, 1e-3);
        for (int antenna = 0; antenna < 4; ++antenna)
            streams[antenna].insert(streams[antenna].end(), heard[antenna].begin(),
                                    heard[antenna].end());
    }
    add_noise(random, uplink, streams, snr_db);
    for (auto& stream : streams)
        for (auto& sample : stream)
            sample += 0.1f;
    return streams;
}

TEST(WaveformSkimming, GivesWhatReadingEverySampleGives)
{
    const auto streams = scattered_bursts(40, 20);
    Ear reader(uplink), skimmer(uplink, true);
    reader.hear(streams);
    skimmer.hear(streams);
    ASSERT_EQ(reader.bursts.size(), 40u);
    ASSERT_EQ(skimmer.bursts.size(), 40u);
    EXPECT_TRUE(skimmer.losses.empty());
    for (int i = 0; i < 40; ++i) {
        const auto &a = reader.bursts[i], &b = skimmer.bursts[i];
        EXPECT_NEAR(a.start, b.start, 64) << i; // either may take another of two like paths
        EXPECT_NEAR(a.snr_db, b.snr_db, 0.3) << i;
        EXPECT_FALSE(b.interfered || b.collided || b.unsettled) << i;
    }
}

TEST(WaveformSkimming, ASenderThatIsBarelyStrongEnoughIsHeardAsOften)
{
    const auto streams = scattered_bursts(100, -8);
    Ear reader(uplink), skimmer(uplink, true);
    reader.hear(streams);
    skimmer.hear(streams);
    EXPECT_GE(reader.bursts.size(), 75u);
    EXPECT_GE(skimmer.bursts.size() + 4, reader.bursts.size());
}

TEST(WaveformSkimming, ResultsDoNotDependOnTheCutsOrOnSamplesBeforeTheLookback)
{
    const auto streams = scattered_bursts(10, 3);
    Ear whole(uplink, true), pieces(uplink, true);
    whole.hear(streams);
    std::mt19937 random(2);
    for (std::size_t first = 0, last = 0; first < streams[0].size(); first = last) {
        last = std::min(streams[0].size(), first + 1 + random() % 1500);
        const auto kept = std::min<std::size_t>(first, pieces.receiver.lookback());
        Streams piece;
        for (const auto& stream : streams) {
            auto& copy = piece.emplace_back(period, NAN);
            copy.insert(copy.end(), stream.begin() + first - kept, stream.begin() + last);
        }
        pieces.hear(piece, period + kept, piece[0].size());
    }
    EXPECT_FALSE(pieces.saw_nonfinite);
    ASSERT_EQ(whole.bursts.size(), 10u);
    ASSERT_EQ(pieces.bursts.size(), 10u);
    for (int i = 0; i < 10; ++i)
        EXPECT_EQ(whole.bursts[i].pilots, pieces.bursts[i].pilots);
}

TEST(WaveformSkimming, AGapCostsOnlyTheBurstThatItCuts)
{
    const auto streams = scattered_bursts(3, 20);
    Ear whole(uplink, true);
    whole.hear(streams);
    const std::int64_t second = whole.bursts.at(1).start;
    for (int cut = -2 * period; cut < 4 * period; cut += period / 2) {
        Ear ear(uplink, true);
        ear.hear(streams, 0, second + cut);
        ear.receiver.interrupt();
        ear.hear(streams, second + cut, streams[0].size());
        ASSERT_EQ(ear.bursts.size(), cut > 0 ? 2u : 3u) << cut;
        EXPECT_NEAR(ear.bursts.back().start, whole.bursts.back().start, 64) << cut;
    }
}

TEST(WaveformSkimming, ReadsLittleOfNoiseButAllOfItForTheLevels)
{
    std::mt19937 random(3);
    Streams streams(4, Samples(0.055 * uplink.sample_rate()));
    add_noise(random, uplink, streams, 20);
    // These lie between the looks: one in each 100 periods of the pause, and one in the next
    // reading.
    const int next_reading = first_reading + 1536 * period;
    for (int place = 2 * first_reading; place < 8 * first_reading; place += 100 * period)
        streams[0][place + 100] = NAN;
    streams[1][next_reading + 10 * period + 100] = 1;
    Ear ear(uplink, true);
    ear.hear(streams);
    EXPECT_FALSE(ear.saw_nonfinite);
    ASSERT_EQ(ear.levels.size(), 2u);
    EXPECT_EQ(ear.levels[1].peak[1], 1);
    EXPECT_NEAR(ear.levels[1].mean[2] / ear.levels[0].mean[2], 1, 0.02);
}

} // namespace
} // namespace gr::fddcsi::waveform::air
