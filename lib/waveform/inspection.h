// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/control_channel.h"
#include "waveform/noise_meter.h"

namespace gr::fddcsi::waveform
{

/// How good a burst's pilots are.
struct Quality {
    double signal = 0, noise = 0; ///< Power on one tone of one antenna.
    bool collided = false;        ///< Another sender's burst lay under them.
    bool interfered = false;      ///< Something else made them far noisier than the receiver is.
    bool unsettled = false;       ///< The sender's gain was still rising when they began.
};

/// Watches a burst's symbols for what spoils pilots. docs/theory/bursts.md gives the
/// tests.
class Inspection
{
public:
    explicit Inspection(const BurstFormat& format);

    bool measures_noise() const { return d_meter.works(); }

    /// Both must last until the verdict.
    void begin(const ControlChannel& channel, const Conditioning& conditioning);

    /// The power on a tone of each symbol up to the pilots, in order, on the chosen antennas.
    void add_power(double power);
    /// Half the power by which some of a downlink symbol's prefix differs from its original.
    void add_prefix_error(double error, double symbol_power, bool is_pilot);
    /// One antenna's tones of a known symbol, without their cover. Returns their noise.
    double add_reference(const Sample* tones, bool is_chosen);
    /// After the uplink's pilot symbol, with its fit to the preamble's channel.
    void look_for_second_sender(const PhaseLine& fit);

    bool has_second_sender() const { return d_has_second_sender; }
    Quality verdict() const;

private:
    struct Mean {
        double sum = 0;
        int count = 0;

        void add(double value) { sum += value, ++count; }
        double value() const { return count ? sum / count : 0; }
    };
    struct References {
        Mean power, noise;
    };

    double receiver_noise() const;
    bool stands_out(double noise) const;
    bool rises(double from, double to) const;

    const BurstFormat& d_format;
    NoiseMeter d_meter;
    const ControlChannel* d_channel = nullptr;
    const Conditioning* d_conditioning = nullptr;
    double d_powers[2] = {}; ///< The last two.
    References d_all, d_chosen;
    Mean d_control_prefix_error, d_pilot_interference;
    bool d_has_second_sender = false;
};

} // namespace gr::fddcsi::waveform
