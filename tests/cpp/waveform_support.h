// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/modulator.h"
#include "waveform/receiver.h"

#include <random>

/// A simple air between a modulator and a receiver.
namespace gr::fddcsi::waveform::air
{

using Streams = std::vector<Samples>;

inline Frame make_frame(Direction direction, int antennas, int tones, int fft_size)
{
    const Band band{antennas, tones, 30e3, 3.5e9, 0.04, std::vector<std::uint8_t>(tones, 1)};
    return {direction, band, fft_size, fft_size / 8, 15, 1e-3, 1e-3};
}

inline Sample gaussian(std::mt19937& random)
{
    std::normal_distribution<float> part(0, std::sqrt(0.5f));
    return {part(random), part(random)};
}

inline Bytes random_bytes(std::mt19937& random, int count)
{
    Bytes bytes(count);
    for (auto& byte : bytes)
        byte = random();
    return bytes;
}

/// A burst from one antenna, with unit weights.
inline Samples transmit(const Frame& frame, std::vector<Bytes> messages, int pilot_symbols = 1)
{
    const Samples ones(std::max(1, pilot_symbols * frame.band.subcarriers), 1);
    return modulate(frame, {0, std::move(messages), pilot_symbols, ones.data(), ones.data()});
}

inline double energy(const Samples& samples)
{
    double sum = 0;
    for (const auto& sample : samples)
        sum += std::norm(sample);
    return sum;
}

/// Six Rayleigh paths within `spread` samples after `start`, of mean gain 1 over the antennas, and
/// a frequency offset in cycles a sample.
inline Streams propagate(std::mt19937& random, const Samples& burst, int antennas, int start,
                         int spread, double offset)
{
    Streams streams(antennas, Samples(start + burst.size() + spread));
    for (int path = 0; path < 6; ++path) {
        const int delay = start + random() % spread;
        for (auto& stream : streams) {
            const auto gain = gaussian(random);
            for (std::size_t i = 0; i < burst.size(); ++i)
                stream[delay + i] += gain * burst[i];
        }
    }
    double total = 0;
    for (const auto& stream : streams)
        total += energy(stream);
    const double gain = std::sqrt(energy(burst) * antennas / total);
    for (std::size_t i = 0; i < streams[0].size(); ++i) {
        const Sample turn(std::polar(gain, two_pi * offset * i));
        for (auto& stream : streams)
            stream[i] *= turn;
    }
    return streams;
}

inline void add_noise(std::mt19937& random, const Frame& frame, Streams& streams, double snr_db)
{
    const float deviation = std::sqrt(std::pow(10, -(frame.backoff_db + snr_db) / 10) *
                                      frame.fft_size / frame.band.subcarriers);
    for (auto& stream : streams)
        for (auto& sample : stream)
            sample += deviation * gaussian(random);
}

/// A receiver that keeps what it hears.
struct Ear final : Receiver::Listener {
    explicit Ear(const Frame& frame, bool skims = false) : receiver(frame, *this, skims) {}

    void on_burst(const ReceivedBurst& burst) override { bursts.push_back(burst); }
    void on_loss(const LostBurst& lost) override { losses.push_back(lost.cause); }
    void on_levels(const Levels& reading) override { levels.push_back(reading); }
    void on_nonfinite_samples() override { saw_nonfinite = true; }

    void hear(const Streams& streams, std::size_t first, std::size_t last)
    {
        std::vector<const Sample*> pointers;
        for (const auto& stream : streams)
            pointers.push_back(stream.data());
        receiver.push(pointers.data(), first, last);
    }
    void hear(const Streams& streams) { hear(streams, 0, streams[0].size()); }

    Receiver receiver;
    std::vector<ReceivedBurst> bursts;
    std::vector<Loss> losses;
    std::vector<Levels> levels;
    bool saw_nonfinite = false;
};

} // namespace gr::fddcsi::waveform::air
