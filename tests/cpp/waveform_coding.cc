// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform_support.h"

#include <gtest/gtest.h>

namespace gr::fddcsi::waveform::air
{
namespace
{

TEST(WaveformCoding, TheImpulseResponseIsThatOfTheNamedPolynomials)
{
    Samples cells(3 * trellis_steps(1));
    encode({0x80}, cells.data(), cells.size());
    unsigned polynomials[3] = {};
    for (int bit = 0; bit < 21; ++bit)
        polynomials[bit % 3] = 2 * polynomials[bit % 3] + (cells[bit].real() < 0);
    EXPECT_EQ(polynomials[0], 0133u);
    EXPECT_EQ(polynomials[1], 0171u);
    EXPECT_EQ(polynomials[2], 0165u);
}

TEST(WaveformCoding, TheDecoderFindsTheLikeliestByte)
{
    std::mt19937 random(1);
    const int count = 25;
    Decoder decoder;
    Samples received(count), sent(count);
    for (int trial = 0; trial < 50; ++trial) {
        for (auto& cell : received)
            cell = gaussian(random);
        std::pair<float, std::uint8_t> best{-INFINITY, 0};
        for (int value = 0; value < 256; ++value) {
            encode(Bytes(1, value), sent.data(), count);
            float likelihood = 0;
            for (int i = 0; i < count; ++i)
                likelihood += (received[i] * std::conj(sent[i])).real();
            best = std::max(best, {likelihood, value});
        }
        EXPECT_EQ(decoder.decode(received.data(), count, 1), Bytes{best.second});
    }
}

TEST(WaveformPacking, VersionOneStillReads)
{
    const Bytes bytes{1, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0xe3, 0x2d, 0xba, 0x22};
    ASSERT_TRUE(passes_crc(bytes));
    const auto down = unpack_header(bytes);
    EXPECT_EQ(std::tuple(down.version, down.direction, down.number, down.pilot_symbols,
                         down.payload_bytes, down.backoff_steps, down.users),
              std::tuple(1, Direction::downlink, 0x01020304u, 0x0506, 0x0708, 9, 0));
    const auto up = unpack_header({1, 0, 0, 0, 0, 7, 0, 1, 0, 0, 0, 0xf, 0xb0, 0x39, 0xf1});
    EXPECT_EQ(std::tuple(up.direction, up.pilot_symbols, up.user, int(up.sender)),
              std::tuple(Direction::uplink, 1, 0, 0));
}

TEST(WaveformPacking, VersionTwoKeepsItsBytes)
{
    EXPECT_EQ(pack_header({2, Direction::downlink, 0x01020304, 0x0506, 0x0708, 9, 0, 0, 16}),
              (Bytes{2, 33, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0x35, 0x92, 0xdf, 0xf3}));
    EXPECT_EQ(pack_header({2, Direction::uplink, 0x01020304, 1, 0x0708, 9, 15, 0x0506}),
              (Bytes{2, 30, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0xac, 0x6a, 0x6, 0x46}));
    BurstContent content{0, {{'h', 'i'}}};
    EXPECT_EQ(pack_messages(content), (Bytes{0, 2, 'h', 'i', 0xbb, 0x8a, 0x33, 0x21}));
    content.users = 4;
    content.user_messages[3] = {7};
    EXPECT_EQ(pack_messages(content), (Bytes{0, 3, 255, 104, 105, 0xf3, 0x45, 0x54, 0x4d, 0, 2, 3,
                                             7, 0x97, 0x89, 0xcd, 0x12}));
}

TEST(WaveformPacking, ASpoiltByteCostsOnlyItsOwnUsersMessage)
{
    std::mt19937 random(3);
    BurstContent content;
    Header header;
    content.users = header.users = max_users;
    for (int user = 0; user < max_users; ++user)
        content.user_messages[user] = random_bytes(random, 9);
    const auto sent = pack_messages(content);
    for (std::size_t place = 0; place < sent.size(); ++place) {
        auto payload = sent;
        payload[place] ^= 1 + random() % 255;
        std::vector<Bytes> received;
        EXPECT_EQ(unpack_messages(payload, received), 1);
        const int victim = place * max_users / sent.size();
        for (const auto& [user, message] : content.user_messages)
            ASSERT_EQ(message_for(user, header, received), user == victim ? Bytes() : message);
    }
}

TEST(WaveformPacking, AnyAlteredOrTruncatedPayloadGivesOnlyTrueMessages)
{
    std::mt19937 random(2);
    const std::vector<Bytes> sent{random_bytes(random, 5), random_bytes(random, 30)};
    for (int trial = 0; trial < 2000; ++trial) {
        auto payload = pack_messages({0, sent});
        if (trial % 2)
            payload[random() % payload.size()] ^= 1 + random() % 255;
        else
            payload.resize(12 + random() % (payload.size() - 12));
        std::vector<Bytes> received;
        EXPECT_GE(unpack_messages(payload, received), 1);
        for (const auto& message : received)
            EXPECT_TRUE(message == sent[0] || message == sent[1]);
    }
}

/// A burst with a valid CRC over any header.
std::vector<Loss> losses_with(const Header& header)
{
    const auto frame = make_frame(Direction::uplink, 1, 600, 1024);
    const BurstFormat format(frame);
    Samples cells(format.data_cells);
    encode(pack_header(header), cells.data(), format.header_cells);
    Fft fft(frame.fft_size, Fft::Direction::inverse);
    format.for_each_cell(
        0, -format.known_cells, format.data_cells, [&](int cell, int k, Sample chip) {
            fft.input()[(k - 300 + 1024) % 1024] = cell < 0 ? chip : chip * cells[cell];
        });
    fft.execute();
    auto burst = transmit(frame, {});
    for (int i = 0; i < format.symbol_length(); ++i)
        burst[format.symbol_start(0) + i] =
            fft.output()[(i - frame.cyclic_prefix + 1024) % 1024] * float(format.tone_amplitude);
    Ear ear(frame);
    ear.hear({burst});
    EXPECT_EQ(ear.bursts.size() + ear.losses.size(), 1u);
    return ear.losses;
}

TEST(WaveformPacking, NewerAndAbsurdHeadersAreRefused)
{
    const auto up = Direction::uplink;
    EXPECT_TRUE(losses_with({2, up, 0, 1, 0, 0}).empty());
    EXPECT_EQ(losses_with({3, up, 0, 1, 0, 0}), std::vector{Loss::version});
    EXPECT_EQ(losses_with({2, up, 0, 1, 0, 0, 16}), std::vector{Loss::header});
    EXPECT_EQ(losses_with({2, up, 0, 1, 65535, 0}), std::vector{Loss::header});
    EXPECT_EQ(losses_with({2, Direction::downlink, 0, 1, 0, 0}), std::vector{Loss::header});
}

} // namespace
} // namespace gr::fddcsi::waveform::air
