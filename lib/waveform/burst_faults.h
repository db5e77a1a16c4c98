// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "waveform/device_time.h"

#include <array>
#include <deque>

namespace gr::fddcsi::waveform
{

/// Turns a radio's reports into the number of bursts that went wrong.
///
/// A USRP reports each packet on each channel, stamped with the time at which it met the fault.
/// It works through the bursts in order, and acknowledges each whose last packet goes out.
class BurstFaults
{
public:
    enum Fault { late, underflow, sequence_error, kinds };

    /// Reports that fit no timed burst count as one if they lie within `window` seconds.
    explicit BurstFaults(double window) : d_window(window) {}

    void note_burst(DeviceTime start, double duration);
    void note_acknowledgement(DeviceTime time);
    /// Returns how many more bursts are now known to have had this fault.
    int note_fault(Fault fault, DeviceTime time);

private:
    struct Sent {
        DeviceTime start;
        double duration = 0;
        bool is_past = false; ///< The radio has acknowledged it, or one behind it.
        std::array<bool, kinds> has_fault{};
    };

    double d_window;
    std::deque<Sent> d_sent; ///< The newest first.
    bool d_radio_acknowledges = false;
    std::array<std::optional<DeviceTime>, kinds> d_last_stray;
};

} // namespace gr::fddcsi::waveform
