// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform_support.h"

#include <gtest/gtest.h>

namespace gr::fddcsi::waveform::air
{
namespace
{

const Frame uplink = make_frame(Direction::uplink, 4, 600, 1024);
const Frame downlink = make_frame(Direction::downlink, 1, 600, 1024);

struct Score {
    int bursts = 0, messages = 0;
};

/// Sends bursts through changing channels with offsets of up to 10 ppm.
Score score(const Frame& frame, double snr_db, int message_bytes, int trials)
{
    std::mt19937 random(1);
    const auto message = random_bytes(random, message_bytes);
    const auto burst = transmit(frame, {message});
    std::uniform_real_distribution<double> offset(-10e-6, 10e-6);
    Ear ear(frame);
    Score score;
    for (int trial = 0; trial < trials; ++trial) {
        const int start = random() % 1500, spread = frame.cyclic_prefix * (1 + trial % 3) / 4;
        auto streams = propagate(random, burst, frame.receive_antennas(), start, spread,
                                 offset(random) * frame.band.carrier / frame.sample_rate());
        add_noise(random, frame, streams, snr_db);
        const auto sent_at = ear.receiver.position() + start;
        ear.bursts.clear();
        ear.hear(streams);
        for (const auto& heard : ear.bursts) {
            score.bursts += heard.start >= sent_at - 2 && heard.start <= sent_at + spread + 2;
            score.messages += heard.messages == std::vector<Bytes>{message};
        }
    }
    return score;
}

void add_tone(Streams& streams, double power_db, double frequency)
{
    for (std::size_t antenna = 0; antenna < streams.size(); ++antenna)
        for (std::size_t i = 0; i < streams[0].size(); ++i)
            streams[antenna][i] += Sample(
                std::polar(std::pow(10, (power_db - 15) / 20), two_pi * frequency * i + antenna));
}

Streams flat(const Samples& burst, int antennas, int before, int after = 0)
{
    Samples stream(before + burst.size() + after);
    std::copy(burst.begin(), burst.end(), stream.begin() + before);
    return Streams(antennas, stream);
}

/// Against a flat channel of this gain, whatever its phase.
double error_db(const ReceivedBurst& burst, double gain = 1)
{
    std::complex<double> sum = 0;
    double power = 0, count = 0;
    for (const auto& value : burst.pilots) {
        sum += std::complex<double>(value) / gain;
        power += std::norm(std::complex<double>(value) / gain);
        count += value != Sample();
    }
    return 10 * std::log10(std::max(1e-20, (power - 2 * std::abs(sum)) / count + 1));
}

TEST(WaveformReceiver, FindsBurstsAndMessagesAtZeroDecibelsOnFourAntennas)
{
    for (const auto& frame : {uplink, make_frame(Direction::uplink, 4, 64, 128)}) {
        const auto result = score(frame, 0, 200, 200);
        EXPECT_GE(result.bursts, 198);
        EXPECT_GE(result.messages, 198);
    }
}

TEST(WaveformReceiver, DownlinkMessagesArriveAtZeroDecibels)
{
    for (const auto& frame : {downlink, make_frame(Direction::downlink, 1, 64, 128)})
        EXPECT_GE(score(frame, 0, 60, 200).messages, 198);
}

TEST(WaveformReceiver, ZerosDcTonesAndNoiseGiveNothing)
{
    std::mt19937 random(2);
    Ear ear(uplink);
    Streams streams(4, Samples(100'000));
    ear.hear(streams);
    for (const double frequency : {0.0, 1.0 / 1024, 0.1234}) {
        add_tone(streams, 10, frequency);
        ear.hear(streams);
    }
    add_noise(random, uplink, streams, 0);
    ear.hear(streams);
    add_noise(random, uplink, streams, -40);
    ear.hear(streams);
    EXPECT_TRUE(ear.bursts.empty());
    EXPECT_TRUE(ear.losses.empty());
}

TEST(WaveformReceiver, IgnoresTheOtherDirection)
{
    Ear ear(downlink);
    ear.hear(flat(transmit(uplink, {}), 1, 100, 5000));
    EXPECT_TRUE(ear.bursts.empty());
    EXPECT_TRUE(ear.losses.empty());
}

TEST(WaveformReceiver, RemovesStrongDcUnderAFrequencyOffset)
{
    std::mt19937 random(3);
    for (const int before : {0, 300, 9000}) {
        auto streams = flat(transmit(uplink, {}), 4, before);
        for (auto& stream : streams)
            for (std::size_t i = 0; i < stream.size(); ++i)
                stream[i] *= Sample(std::polar(1.0, two_pi * 1.3 / 1024 * i));
        add_noise(random, uplink, streams, 40);
        add_tone(streams, 20, 0);
        Ear ear(uplink);
        ear.hear(streams);
        ASSERT_EQ(ear.bursts.size(), 1u) << before;
        EXPECT_LT(error_db(ear.bursts[0]), -39) << before;
    }
}

TEST(WaveformReceiver, FindsABurstBesideATone)
{
    std::mt19937 random(4);
    const auto message = random_bytes(random, 50);
    const auto burst = transmit(downlink, {message});
    for (int trial = 0; trial < 100; ++trial) {
        // A tone that has only just begun cannot yet be told from a preamble, so it is weaker.
        const int start = 50 * trial;
        auto streams = propagate(random, burst, 1, start, 64, 1e-3);
        add_noise(random, downlink, streams, 10);
        add_tone(streams, start < 2048 ? -6 : 0, 0.005 * trial - 0.2512);
        Ear ear(downlink);
        ear.hear(streams);
        ASSERT_EQ(ear.bursts.size(), 1u) << trial;
        EXPECT_EQ(ear.bursts[0].messages, std::vector<Bytes>{message}) << trial;
    }
}

TEST(WaveformReceiver, WorksAtAnyScale)
{
    for (const float gain : {1e-30f, 1e-12f, 1e-6f, 1e6f, 1e17f, 1e30f}) {
        auto streams = flat(transmit(uplink, {}), 4, 1234);
        for (auto& stream : streams)
            for (auto& sample : stream)
                sample *= gain;
        Ear ear(uplink);
        ear.hear(streams);
        ASSERT_EQ(ear.bursts.size(), 1u) << gain;
        EXPECT_EQ(ear.bursts[0].start, 1234);
        EXPECT_LT(error_db(ear.bursts[0], gain), -60) << gain;
    }
}

TEST(WaveformReceiver, FindsAWeakBurstSoonAfterAStrongOne)
{
    auto streams = flat(transmit(uplink, {}), 4, 1024);
    Ear ear(uplink);
    ear.hear(streams);
    for (auto& stream : streams)
        for (auto& sample : stream)
            sample *= 1e-3f;
    ear.hear(streams);
    EXPECT_EQ(ear.bursts.size(), 2u);
}

TEST(WaveformReceiver, NeedsOnlyOneLiveAntenna)
{
    auto streams = flat(transmit(uplink, {{1, 2, 3}}), 4, 500);
    for (int antenna = 0; antenna < 3; ++antenna)
        std::fill(streams[antenna].begin(), streams[antenna].end(), Sample());
    Ear ear(uplink);
    ear.hear(streams);
    ASSERT_EQ(ear.bursts.size(), 1u);
    EXPECT_EQ(ear.bursts[0].messages.size(), 1u);
    EXPECT_EQ(ear.bursts[0].pilots[0], Sample());
    EXPECT_NEAR(ear.bursts[0].pilots[3].real(), 1, 1e-3);
}

TEST(WaveformReceiver, ABadSampleCostsAtMostTheBurstThatHoldsIt)
{
    const auto clean = flat(transmit(uplink, {}), 4, 3000);
    const Sample bad_values[] = {{NAN, 0}, {0, INFINITY}, {3e38f, -3e38f}, {1e20f, 0}};
    for (std::size_t place = 0; place < clean[0].size(); place += 101) {
        auto streams = clean;
        const auto bad = bad_values[place % 4];
        streams[place % 3][place] = bad;
        Ear ear(uplink);
        ear.hear(streams);
        if (place < 3000 && !std::isfinite(bad.real() + bad.imag())) {
            EXPECT_EQ(ear.bursts.size(), 1u) << place;
            EXPECT_TRUE(ear.saw_nonfinite);
        }
        ear.hear(clean);
        ASSERT_FALSE(ear.bursts.empty()) << place;
        EXPECT_EQ(ear.bursts.back().start, clean[0].size() + 3000) << place;
        for (const auto& burst : ear.bursts)
            EXPECT_LT(error_db(burst), -50) << place;
    }
}

TEST(WaveformReceiver, ResultsDoNotDependOnTheCuts)
{
    std::mt19937 random(5);
    auto streams = propagate(random, transmit(uplink, {Bytes(99, 7)}), 4, 700, 50, 1e-3);
    add_noise(random, uplink, streams, 3);
    Ear whole(uplink), pieces(uplink);
    for (const std::size_t longest : {1, 7, 300, 5000}) {
        whole.hear(streams);
        for (std::size_t first = 0, last = 0; first < streams[0].size(); first = last) {
            last = std::min(streams[0].size(), first + 1 + random() % longest);
            pieces.hear(streams, first, last);
        }
    }
    ASSERT_EQ(whole.bursts.size(), 4u);
    ASSERT_EQ(pieces.bursts.size(), 4u);
    for (int i = 0; i < 4; ++i) {
        const auto &a = whole.bursts[i], &b = pieces.bursts[i];
        EXPECT_EQ(std::tie(a.start, a.frequency_offset, a.snr_db, a.noise_variance, a.pilots),
                  std::tie(b.start, b.frequency_offset, b.snr_db, b.noise_variance, b.pilots));
    }
}

TEST(WaveformReceiver, AGapAnywhereNeverGivesAWrongBurst)
{
    const auto streams = flat(transmit(uplink, {}), 4, 200);
    const std::size_t length = streams[0].size();
    for (std::size_t cut = 400; cut < length - 600; cut += 97) {
        Ear ear(uplink);
        ear.hear(streams, 0, cut);
        ear.receiver.interrupt();
        ear.hear(streams, cut + 200, length);
        ear.hear(streams);
        ASSERT_EQ(ear.bursts.size(), 1u) << cut;
        EXPECT_EQ(ear.bursts[0].start, length) << cut;
        if (cut > 2400) { // before that, too little of the preamble has come to know it
            EXPECT_EQ(ear.losses, std::vector{Loss::cut}) << cut;
        }
    }
}

TEST(WaveformReceiver, OverlapsAndGapsAtRandomGiveOnlyTrueMessages)
{
    std::mt19937 random(8);
    for (const auto& frame : {make_frame(Direction::uplink, 3, 100, 128), downlink}) {
        const auto message = random_bytes(random, 30);
        const auto burst = transmit(frame, {message});
        Streams streams(frame.receive_antennas(), Samples(60 * burst.size()));
        for (int copy = 0; copy < 40; ++copy) {
            const auto start = random() % (streams[0].size() - burst.size());
            const double step = copy % 4 ? 1e-3 : 0.3; // some are far off frequency
            for (auto& stream : streams) {
                const auto gain = gaussian(random);
                for (std::size_t i = 0; i < burst.size(); ++i)
                    stream[start + i] += gain * burst[i] * Sample(std::polar(1.0, step * i));
            }
        }
        add_noise(random, frame, streams, 20);
        Ear ear(frame);
        for (std::size_t first = 0, last = 0; first < streams[0].size(); first = last + 50) {
            last = std::min(streams[0].size(), first + random() % (8 * burst.size()));
            ear.hear(streams, first, last);
            ear.receiver.interrupt();
        }
        EXPECT_GE(ear.bursts.size(), 10u);
        for (const auto& heard : ear.bursts) {
            EXPECT_TRUE(heard.messages.empty() || heard.messages == std::vector<Bytes>{message});
            EXPECT_TRUE(std::isfinite(heard.snr_db) && heard.noise_variance > 0);
        }
    }
}

TEST(WaveformReceiver, DropsABurstWhoseSenderStumbles)
{
    std::mt19937 random(6);
    auto streams = flat(transmit(downlink, {}, 8), 1, 0, 2000);
    streams[0].insert(streams[0].begin() + 8000, 333, Sample());
    add_noise(random, downlink, streams, 10);
    Ear ear(downlink);
    ear.hear(streams);
    EXPECT_TRUE(ear.bursts.empty());
    EXPECT_EQ(ear.losses, std::vector{Loss::damaged});
}

TEST(WaveformReceiver, DeliversASoundingWhoseMessageFails)
{
    std::mt19937 random(7);
    const Bytes first(20, 1), second(600, 2);
    auto streams = flat(transmit(uplink, {first, second}), 4, 0);
    const BurstFormat format(uplink);
    for (auto& stream : streams)
        for (auto i = format.symbol_start(5); i < format.symbol_start(14); ++i)
            stream[i] = 0.2f * gaussian(random);
    Ear ear(uplink);
    ear.hear(streams);
    ASSERT_EQ(ear.bursts.size(), 1u);
    EXPECT_GE(ear.bursts[0].failed_messages, 1);
    EXPECT_LT(error_db(ear.bursts[0]), -50);
}

} // namespace
} // namespace gr::fddcsi::waveform::air
