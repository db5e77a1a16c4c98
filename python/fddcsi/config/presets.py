"""Starter link files, one for each kind of USRP."""

from ..core.checks import one_of
from .devices import DEVICES

# Subcarriers and FFT size at 60 kHz. USB 3 carries less than 10 GbE does.
_NUMEROLOGIES = {"b210": (200, 256), "x310": (400, 512), "n310": (400, 512), "x410": (400, 512)}
PRESETS = tuple(_NUMEROLOGIES)

_TEMPLATE = """\
# An FDD link between two {label}s. Give both hosts the same copy of this file.
# Transmit only into cables and attenuators, or on carriers that you may use.
version = 1

[link]
antennas = {antennas}
uplink_carrier = "2.42 GHz"
downlink_carrier = "2.465 GHz"
# element_spacing = "62 mm"  # half the uplink wavelength unless given
subcarriers = {subcarriers}
subcarrier_spacing = "60 kHz"
fft_size = {fft_size}  # {rate:g} MS/s
sounding_period = "50 ms"
turnaround = "20 ms"  # raise it if bursts are late

[loop]
pilot_type = 1
comb = 4

[station]
device = "{name}"
device_args = ""  # which one, such as "{address}"
clock_source = "internal"
rx_gain_db = {rx_gain}
tx_gain_db = 0

[user]
device = "{name}"
device_args = ""
clock_source = "internal"
rx_gain_db = {rx_gain}
tx_gain_db = 0

[feedback]
route = "air"  # or "zeromq"
"""


def preset_text(name: str) -> str:
    subcarriers, fft_size = _NUMEROLOGIES[one_of("preset", name, PRESETS)]
    device = DEVICES[name]
    return _TEMPLATE.format(
        name=name,
        label=device.label,
        antennas=len(device.subdevs),
        subcarriers=subcarriers,
        fft_size=fft_size,
        rate=fft_size * 0.06,
        address="addr=192.168.10.2" if device.stackable else "serial=3123ABC",
        rx_gain=round(device.max_rx_gain_db / 2),
    )
