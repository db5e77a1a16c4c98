// SPDX-License-Identifier: GPL-3.0-or-later
// The whole downlink half in C++, so that the sanitizers see it.
#include <gnuradio/fddcsi/channel_model.h>
#include <gnuradio/fddcsi/downlink.h>

#include <gtest/gtest.h>

#include <random>
#include <thread>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr double sines[] = {0.3, -0.5, 0.8}, cells[] = {2.2, 6.1, 13.7};

/// Announces the first two of the three paths.
Model make_model(int antennas, int feedback_bits)
{
    Model model;
    model.band = {
        antennas, 203, 75e3, 3e9, speed_of_light / 6e9, std::vector<std::uint8_t>(203, 1)};
    for (int path = 0; path < 2; ++path)
        model.paths.push_back({cells[path] / 203, antennas > 1 ? sines[path] / 2 : 0, path});
    model.snr = 1000;
    model.feedback_bits = feedback_bits;
    return model;
}

double loop_nmse(const Model& model)
{
    const std::size_t antennas = model.band.antennas;
    std::vector<fddcsi::Path> paths;
    for (int path = 0; path < 3; ++path)
        paths.push_back({(cells[path] + 4.3) / 203 / 75e3, std::asin(sines[path]),
                         std::polar(1.0 / (path + 1), 2.0 * path)});
    std::vector<std::complex<float>> truth(203 * antennas), channel(truth.size());
    channel_response(model.band, paths, false, truth.data());

    PilotGrid grid{{}, 2, 2};
    for (int tone = 0; tone < 203; tone += 3 + (tone == 99))
        grid.tones.push_back(tone);
    std::vector<std::complex<float>> weights(grid.size() * antennas);
    pilot_weights(model, grid, weights.data());
    std::vector<std::complex<double>> received(grid.size());
    for (std::size_t index = 0; index < weights.size(); ++index) {
        const int tone = grid.tones[index / antennas % grid.tones.size()];
        received[index / antennas] += weights[index] * truth[tone * antennas + index % antennas];
    }

    const auto payload = estimate_gains(model, grid, weights.data(), received.data(), true);
    reconstruct(model, read_report(model, payload), channel.data());
    double error = 0, power = 0;
    for (std::size_t index = 0; index < truth.size(); ++index) {
        error += std::norm(channel[index] - truth[index]);
        power += std::norm(truth[index]);
    }
    return error / power;
}

} // namespace

TEST(Downlink, ThreadsReconstructLateChannelsWithAnUnannouncedPath)
{
    std::vector<std::thread> threads;
    for (const int antennas : {1, 2, 5, 16})
        threads.emplace_back([antennas] {
            EXPECT_LT(loop_nmse(make_model(antennas, 0)), 1e-4) << antennas;
            EXPECT_LT(loop_nmse(make_model(antennas, 96)), 1e-2) << antennas;
        });
    for (std::thread& thread : threads)
        thread.join();
}

TEST(Downlink, AnyPayloadIsRefusedOrFinite)
{
    const Model model = make_model(3, 0);
    std::vector<std::complex<float>> channel(203 * 3);
    std::mt19937 random(3);
    int accepted = 0;
    for (int trial = 0; trial < 300; ++trial) {
        std::vector<std::uint8_t> payload(random() % 200);
        for (std::uint8_t& byte : payload)
            byte = trial % 3 || random() % 8 == 0 ? random() : 0xff;
        try {
            reconstruct(model, read_report(model, payload), channel.data());
        } catch (const std::invalid_argument&) {
            continue;
        }
        ++accepted;
        for (const auto value : channel)
            ASSERT_TRUE(std::isfinite(value.real()) && std::isfinite(value.imag()));
    }
    EXPECT_GT(accepted, 100);
}

} // namespace gr::fddcsi::downlink
