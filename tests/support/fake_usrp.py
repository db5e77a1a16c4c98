"""How each kind of USRP answers UHD's calls, written from the source of UHD 4.3 and 4.8.

It shares no table with the code under test. What a real device gets wrong without a word is
kept in `silent_faults` and `phases_repeat`.
"""

import time
from collections import defaultdict
from dataclasses import dataclass, field

_PAIRS = {"internal": ["internal"], "external": ["external", "internal"], "gpsdo": ["gpsdo"]}
_TIMED_COMMANDS = 16  # that an X310 survives while it does not stream


@dataclass(frozen=True)
class Kind:
    subdevs: str
    clocks: tuple  # the default first; empty if free
    gains: dict  # side: (most, step)
    antennas: dict
    pairs: dict | None = None  # clock source: the time sources that go with it
    gigabit_address: str | None = None


def _kind(subdevs, clocks, rx, tx, antennas=("RX2", "TX/RX"), **more):
    names = {"source": antennas, "sink": antennas[1:]}
    return Kind(subdevs, clocks, {"source": rx, "sink": tx}, names, **more)


KINDS = {
    "b200": _kind("A:A A:B", (), (76, 1), (89.75, 0.25)),
    "x300": _kind(
        "A:0 B:0", (200e6, 184.32e6), (31.5, 0.5), (31.5, 0.5), gigabit_address="192.168.10.2"
    ),
    "n3xx": _kind(
        "A:0 A:1 B:0 B:1",
        (125e6, 122.88e6, 153.6e6),
        (75, 0.5),
        (65, 0.5),
        pairs=_PAIRS,
        gigabit_address="192.168.10.2",
    ),
    "x4xx": _kind(
        "A:0 A:1 B:0 B:1",
        (245.76e6, 250e6),
        (60, 1),
        (60, 1),
        antennas=("RX1", "TX/RX0"),
        pairs=_PAIRS | {"gpsdo": ["gpsdo", "internal"]},
    ),
}


@dataclass
class Chain:
    carrier: float = 0.0
    gain: float = 0.0
    tuned_at: float | None = None
    tunings: int = 0


@dataclass
class Motherboards:
    """What a source and a sink on one address share. `faults` is the test's FakeDevice."""

    faults: object
    args: dict
    clock_source: str = "internal"
    time_source: str = "internal"
    time_on_pps: bool = False
    command_time: float | None = None
    timed_commands: int = 0
    channels: dict = field(default_factory=dict)
    rates: dict = field(default_factory=lambda: defaultdict(lambda: 1e6))
    chains: dict = field(default_factory=lambda: defaultdict(Chain))

    def __post_init__(self):
        self.type = self.args.get("type", "n3xx")
        self.kind = KINDS[self.type]
        asked = float(self.args.get("master_clock_rate", (*self.kind.clocks, 16e6)[0]))
        if self.kind.clocks and asked not in self.kind.clocks:
            raise RuntimeError(f"ValueError: Invalid master clock rate: {asked}")
        self.clock = self.faults.master_clock or asked

    def open(self, side, channels):
        self.channels[side] = channels
        if channels > len(self.kind.subdevs.split()) * self.faults.boards:
            raise RuntimeError(f"LookupError: IndexError: channel {channels - 1} out of range")
        if self.type == "b200" and self.clock > 61.44e6 / channels:
            raise RuntimeError("ValueError: current master clock rate exceeds maximum possible")
        if self.type == "b200" and sum(self.channels.values()) == 3:
            raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")

    def select(self, clock_source=None, time_source=None):
        """The source that was not named gives way, if the two do not go together."""
        if "gpsdo" in (clock_source, time_source) and not self.faults.gpsdo:
            raise RuntimeError("KeyError: gpsdo selected, but no gpsdo detected!")
        self.clock_source = clock_source or self.clock_source
        self.time_source = time_source or self.time_source
        if self.kind.pairs and self.time_source not in self.kind.pairs[self.clock_source]:
            self.clock_source = self.time_source = clock_source or time_source
        self.time_on_pps = False

    def set_time(self, on_pps):
        if on_pps and self.time_source == "external" and not self.faults.pps:
            raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!")
        self.time_on_pps = on_pps

    def tune(self, chain, carrier):
        chain.carrier = min(carrier, self.faults.highest_carrier) + 0.4
        chain.tunings += 1
        in_time = self.command_time is not None and self.command_time > time.monotonic()
        chain.tuned_at = self.command_time if in_time else None
        self.timed_commands += self.command_time is not None

    @property
    def phases_repeat(self):
        pfd = float(self.args.get("dboard_clock_rate", self.clock / 4))
        low_band = any(chain.carrier < 1e9 for chain in self.chains.values())
        moments = {(side, chain.tuned_at) for (side, _), chain in self.chains.items()}
        return (
            (self.type, self.clock, self.time_on_pps) == ("x300", 200e6, True)
            and (pfd <= 50e6 and pfd % 10e6 == 0 and self.clock / pfd % 2 == 0)
            and (pfd == 20e6 or not low_band)
            and len(moments) == len(self.channels)
            and all(moment is not None for _, moment in moments)
        )

    @property
    def silent_faults(self):
        samples = self.rates["source"] * self.channels["source"]
        on_gigabit = self.args.get("addr", "") == self.kind.gigabit_address
        found = {
            "overflows on 1 GbE": on_gigabit and samples > 25e6,
            "the band droops": self.clock / self.rates["source"] % 2 == 1,
            "later commands stay timed": self.command_time is not None,
            "the command queue hangs": self.timed_commands > _TIMED_COMMANDS * self.faults.boards,
        }
        return [fault for fault, present in found.items() if present]
