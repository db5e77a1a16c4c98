"""Starter link files, for each kind of USRP, for the slower network and for two users."""

from typing import NamedTuple

from ..core.checks import one_of
from .devices import DEVICES


class _Preset(NamedTuple):
    device: str
    subcarriers: int
    fft_size: int
    sample_rate: float
    # Through the guide's attenuator and splitter, these give an SNR of about 30 dB.
    rx_gain_db: int
    tx_gain_db: int
    gigabit_ethernet: bool = False
    users: int = 1


# The X310's rates divide 200 MHz, the one master clock at which its phases repeat.
_PRESETS = {
    "b210": _Preset("b210", 200, 256, 15.36e6, 45, 60),
    "x310": _Preset("x310", 400, 512, 25e6, 25, 0),
    "n310": _Preset("n310", 400, 512, 30.72e6, 60, 38),
    "x410": _Preset("x410", 400, 512, 30.72e6, 40, 26),
    "x310-1gbe": _Preset("x310", 200, 256, 10e6, 25, 0, gigabit_ethernet=True),
    "n310-1gbe": _Preset("n310", 100, 128, 5.12e6, 60, 30, gigabit_ethernet=True),
    "n310-2users": _Preset("n310", 400, 512, 30.72e6, 60, 38, users=2),
}
PRESETS = tuple(_PRESETS)

_TEMPLATE = """\
# An FDD link between {label}s. Give every host the same copy of this file.
# Transmit only into cables and attenuators, or on carriers that you may use.
# The gains are for 30 dB of attenuation and a splitter. Never cable the radios without it.
version = 1

[link]
antennas = {antennas}
uplink_carrier = "2.42 GHz"
downlink_carrier = "2.465 GHz"
# element_spacing = "62 mm"  # half the uplink wavelength unless given
subcarriers = {subcarriers}
subcarrier_spacing = "{spacing:.9g} kHz"
fft_size = {fft_size}  # {rate:g} MS/s
sounding_period = "5 ms"
turnaround = "7.5 ms"  # fddcsi selftest tells what this host keeps
settling_time = "100 us"  # zeros before each burst, while the transmitter comes on

[loop]
pilot_type = 1
comb = 4
users = {users}
self_calibrate = {self_calibrate}

[station]
device = "{device}"
device_args = ""  # which one: {address}
clock_source = "internal"
rx_gain_db = {rx_gain_db}
tx_gain_db = {tx_gain_db}

[user]
device = "{device}"
device_args = ""
clock_source = "internal"
rx_gain_db = {rx_gain_db}
tx_gain_db = {tx_gain_db}

[feedback]
route = "air"  # or "zeromq"
"""


def preset_text(name: str) -> str:
    preset = _PRESETS[one_of("preset", name, PRESETS)]
    device = DEVICES[preset.device]
    port = device.slow_port if preset.gigabit_ethernet else device.fast_port
    return _TEMPLATE.format(
        **preset._asdict(),
        label=device.label,
        self_calibrate="true" if preset.users > 1 else "false",
        antennas=len(device.subdevs),
        spacing=preset.sample_rate / preset.fft_size / 1e3,
        rate=preset.sample_rate / 1e6,
        address=f'"addr={port.address}" is {port.name}' if port else '"serial=3123ABC"',
    )
