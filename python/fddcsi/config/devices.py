"""What each kind of USRP can do, from the UHD 4 manual and source."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MAX_DECIMATION = 512  # every supported device divides its master clock this far


class Port(NamedTuple):
    address: str  # as it leaves the factory
    name: str


class Levels(NamedTuple):
    """Nominal figures near 2.4 GHz, good to about 10 dB. Full scales are at a gain of 0 dB."""

    tx_full_scale_dbm: float
    rx_full_scale_dbm: float
    noise_figure_db: float  # at full gain
    converter_noise_dbfs_per_hz: float
    max_input_dbm: float = -15.0


@dataclass(frozen=True, kw_only=True)
class Device:
    """One kind of USRP. Frequencies are in Hz; the defaults stand for "not known, not checked".

    Attributes:
        uhd_args: Device arguments that keep UHD from opening another kind.
        subdevs: One board's channels, in the order of its front panel.
        master_clocks: The clocks that it offers. Empty if the clock is free.
        free_clock: For a free clock: the least, and the most that all channels have together.
        tick_grid: A burst must start on a multiple of this many master clock ticks.
        stackable: Several boards can act as one device.
        timed_tuning: Its LOs take the same phases when they are tuned at one moment.
        sync_sources: The pairs of clock and time source that it has. Empty if any pair will do.
        fast_port, slow_port: Its 10 GbE and 1 GbE ports with the default FPGA image.
    """

    label: str
    uhd_args: str = ""
    subdevs: tuple[str, ...] = ()
    master_clocks: tuple[float, ...] = ()
    free_clock: tuple[float, float] | None = None
    carriers: tuple[float, float] = (0.0, math.inf)
    bandwidth: float = math.inf
    max_rx_gain_db: float = math.inf
    max_tx_gain_db: float = math.inf
    rx_antennas: tuple[str, ...] = ()
    tx_antennas: tuple[str, ...] = ()
    tick_grid: int = 1
    stackable: bool = True
    timed_tuning: bool = False
    external_lo: bool = False
    sync_sources: tuple[tuple[str, str], ...] = ()
    usb: bool = False
    fast_port: Port | None = None
    slow_port: Port | None = None
    levels: Levels | None = None

    def clocks_for(self, rate: float, channels: int) -> list[float]:
        """The master clocks that give exactly this sample rate, the best first."""
        clocks = self.master_clocks
        if self.free_clock:
            least, most = self.free_clock
            doubled = (rate * 2**n for n in reversed(range(MAX_DECIMATION.bit_length())))
            clocks = tuple(clock for clock in doubled if least <= clock <= most / channels)
        usable = [clock for clock in clocks if decimation(clock, rate)]
        # An odd ratio bypasses the half-band filters, and the band droops.
        return sorted(usable, key=lambda clock: decimation(clock, rate) % 2)


def decimation(clock: float, rate: float) -> int:
    """The ratio of a master clock to a sample rate, or 0 if a USRP cannot divide by it."""
    ratio = round(min(clock / rate, MAX_DECIMATION + 1))
    exact = math.isclose(ratio * rate, clock, rel_tol=1e-9)
    # Long divisions need one half-band filter, and the longest two.
    step = 1 if ratio <= 128 else 2 if ratio <= 256 else 4
    return ratio if exact and ratio <= MAX_DECIMATION and ratio % step == 0 else 0


# The N310 and the X410 answer any other pair by changing one of the two, without an error.
_PAIRED_SOURCES = (
    ("internal", "internal"),
    ("external", "internal"),
    ("external", "external"),
    ("gpsdo", "gpsdo"),
)

DEVICES = {
    "b210": Device(
        label="B210",
        uhd_args="type=b200",
        subdevs=("A:A", "A:B"),
        free_clock=(5e6, 61.44e6),
        carriers=(70e6, 6e9),
        bandwidth=56e6,
        max_rx_gain_db=76,
        max_tx_gain_db=89.75,
        rx_antennas=("RX2", "TX/RX"),
        tx_antennas=("TX/RX",),
        stackable=False,
        usb=True,
        levels=Levels(-75, 16, 8, -145),
    ),
    "x310": Device(  # with two UBX-160 daughterboards
        label="X310",
        uhd_args="type=x300",
        subdevs=("A:0", "B:0"),
        master_clocks=(200e6, 184.32e6),
        carriers=(10e6, 6e9),
        bandwidth=160e6,
        max_rx_gain_db=31.5,
        max_tx_gain_db=31.5,
        rx_antennas=("RX2", "TX/RX"),
        tx_antennas=("TX/RX",),
        timed_tuning=True,
        fast_port=Port("192.168.40.2", "port 1, 10 GbE on the default HG image"),
        slow_port=Port("192.168.10.2", "port 0, 1 GbE on the default HG image"),
        levels=Levels(-12, 0, 4, -148),
    ),
    "n310": Device(
        label="N310",
        uhd_args="type=n3xx",
        subdevs=("A:0", "A:1", "B:0", "B:1"),
        master_clocks=(122.88e6, 125e6, 153.6e6),
        carriers=(10e6, 6e9),
        bandwidth=100e6,
        max_rx_gain_db=75,
        max_tx_gain_db=65,
        rx_antennas=("RX2", "TX/RX"),
        tx_antennas=("TX/RX",),
        external_lo=True,
        sync_sources=_PAIRED_SOURCES,
        fast_port=Port("192.168.20.2", "SFP 1, 10 GbE on the default HG image"),
        slow_port=Port("192.168.10.2", "SFP 0, 1 GbE on the default HG image"),
        levels=Levels(-47, 34, 7, -146),
    ),
    "x410": Device(  # with a 200 MHz FPGA image; the 400 MHz one cannot divide its clock
        label="X410",
        uhd_args="type=x4xx",
        subdevs=("A:0", "A:1", "B:0", "B:1"),
        master_clocks=(245.76e6, 250e6),
        carriers=(1e6, 8e9),
        bandwidth=200e6,
        max_rx_gain_db=60,
        max_tx_gain_db=60,
        rx_antennas=("RX1", "TX/RX0"),
        tx_antennas=("TX/RX0",),
        tick_grid=4,
        sync_sources=(*_PAIRED_SOURCES, ("gpsdo", "internal")),
        fast_port=Port("192.168.10.2", "QSFP 0, 10 GbE on the X4_200 image"),
        levels=Levels(-35, 12, 8, -150, max_input_dbm=0),
    ),
    "other": Device(label="USRP"),
}
