"""What is wrong with the simulated radios."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ..core.checks import finite_number, one_of, positive_number, whole_number
from .randomness import Draw, generator

_FAULTS = [
    f"{end}_{kind}" for end in ("station", "user") for kind in ("overflow", "late", "underflow")
]
# Any three in a row hold each kind once, and at most two of them destroy an uplink burst.
_FAULT_CYCLE = (
    "station_overflow",
    "station_late",
    "station_underflow",
    "user_overflow",
    "user_late",
    "station_underflow",
)

_RANGES = {
    "clock_ppm": (0, 1000),
    "clock_offset_ppm": (-1000, 1000),
    "chain_gain_db": (0, 40),
    "chain_phase": (0, 7),
    "chain_delay": (0, 16),
    "roll_off_db": (0, 20),
    "host_delay": (0, 1000),
    "chain_drift": (0, 100),
    "element_pattern_db": (0, 6),
    "phase_noise": (0, 0.5),
    "settling_time": (0, 0.1),
    "wifi_rate": (0, 4000),  # packets back to back
    "wifi_db": (-100, 100),
}
_OPTIONAL_RANGES = {
    "dc_offset_dbfs": (-math.inf, math.inf),
    "lo_leakage_dbfs": (-math.inf, math.inf),
    "coupling_db": (-200, -3),
    "iq_image_db": (-200, -3),
    "compression_dbfs": (-100, 100),
    "tx_leakage_db": (-200, 100),
}
# Each field's line in `describe`. {0} is its value, {1} that in degrees, {2} in microseconds.
_DESCRIPTIONS = {
    "unknown_start": "clocks that start at different times",
    "clock_ppm": "oscillators that are off by up to {0:g} ppm",
    "clock_offset_ppm": "a user whose oscillator is off by {0:g} ppm",
    "coerced_rate": "a station that samples at {0:g} Hz",
    "time_grid": "transmit times only on a grid of {0} samples",
    "chain_gain_db": "chain gains that are off by up to {0:g} dB",
    "chain_phase": "chain phases that are off by up to {1:.3g}°",
    "chain_delay": "chain delays that are off by up to {0:g} samples",
    "roll_off_db": "a loss of {0:g} dB at the band's edges",
    "chain_drift": "chain phases that drift by {1:.3g}° a second",
    "dead_rx": "dead receive chains at antennas {0}",
    "dead_tx": "dead transmit chains at antennas {0}",
    "loose_rx": "unsteady receive chains at antennas {0}",
    "loose_tx": "unsteady transmit chains at antennas {0}",
    "noisy_rx": "noisy receive chains at antennas {0}",
    "rx_jumps": "receive chains that jump by 90°: antenna {0}",
    "tx_jumps": "transmit chains that jump by 90°: antenna {0}",
    "retunes": "new chain phases at soundings {0}",
    "coupling_db": "coupling of {0:g} dB between neighbouring antennas",
    "element_pattern_db": "antenna patterns that differ by up to {0:g} dB",
    "dc_offset_dbfs": "a DC offset of {0:g} dBFS",
    "lo_leakage_dbfs": "oscillator leakage of {0:g} dBFS",
    "converter_bits": "converters of {0} bits that clip",
    "phase_noise": "phase noise of {1:.3g}° rms",
    "settling_time": "transmitters that take {2:.3g} µs to settle",
    "iq_image_db": "IQ imbalance with images at {0:g} dB",
    "compression_dbfs": "amplifiers that compress by 1 dB at {0:g} dBFS",
    "tx_leakage_db": "transmitter noise in a radio's own receiver, {0:+g} dB against its noise",
    "wifi_rate": "{0:g} Wi-Fi packets a second",
    "host_delay": "hosts that take {2:g} µs to answer",
    "fault_interval": "a fault every {0} soundings: {kinds}",
    "faults": "single faults: {0}",
}


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """Everything is off unless given. Chains and clocks are drawn from the channel's seed.

    Args:
        unknown_start: Each end's clock starts at its own Unix-sized time instead of 0.
        clock_ppm: Each end's oscillator, for carrier and sampling alike, is off by up to this.
        coerced_rate: The sample rate at which the station really runs, in Hz.
        time_grid: A `tx_time` that is no multiple of this many samples is late.
        chain_gain_db, chain_phase, chain_delay: Each RX and TX chain is off by up to this many
            dB, radians and samples.
        roll_off_db: A chain's loss at the edge of the occupied band, give or take 20%.
        dc_offset_dbfs, lo_leakage_dbfs: The carrier in each receiver and in each burst.
        converter_bits: Both converters round to this and clip at ±1. Receivers then set their gain
            to leave headroom.
        dead_rx, dead_tx: Antennas of the station whose chain carries no signal.
        retunes: Sounding numbers from which on the station's chains have new phases.
        fault_interval: Soundings from one overflow, late burst or underflow to the next.
        faults: Further ones by sounding number, such as {5: "user_late"}: "station" or "user",
            then "_overflow", "_late" or "_underflow".
        overflow_symbols: How many OFDM symbols' worth of samples an overflow drops.
        host_delay: Seconds that a host needs to answer. With less turnaround every burst is late.
        chain_drift: How fast each chain's phase wanders, in radians a second rms.
        rx_jumps, tx_jumps: {sounding: antenna}; from then on that chain is turned by 90 degrees.
        coupling_db: What an antenna picks up from each nearest neighbour of its polarisation.
        element_pattern_db: Each antenna's pattern leans to one side, by up to this at endfire.
        phase_noise: Of each radio's oscillator, in radians rms.
        settling_time: Seconds from a burst's first sample until the amplifier is within 5%.
        iq_image_db: Each mixer's image of a tone, relative to that tone.
        compression_dbfs: The level at which an amplifier's gain has fallen by 1 dB.
        tx_leakage_db: The noise that a radio's transmitter puts into its own receiver, relative
            to that receiver's noise.
        wifi_rate: Wi-Fi packets a second at each receiver.
        wifi_db: Their power, relative to a burst's through a channel of unit power.
        clock_offset_ppm: Every user's oscillator is this much faster, on top of `clock_ppm`.
        loose_rx, loose_tx: Antennas whose chain's phase varies by 20° rms between soundings.
        noisy_rx: Antennas whose receive chain has 20 dB more noise.
        fault_kinds: The faults that come in turn at `fault_interval`.
    """

    unknown_start: bool = False
    clock_ppm: float = 0.0
    coerced_rate: float | None = None
    time_grid: int = 1
    chain_gain_db: float = 0.0
    chain_phase: float = 0.0
    chain_delay: float = 0.0
    roll_off_db: float = 0.0
    dc_offset_dbfs: float | None = None
    lo_leakage_dbfs: float | None = None
    converter_bits: int | None = None
    dead_rx: tuple[int, ...] = ()
    dead_tx: tuple[int, ...] = ()
    retunes: tuple[int, ...] = ()
    fault_interval: int | None = None
    faults: Mapping[int, str] = field(default_factory=dict)
    overflow_symbols: float = 1.7
    host_delay: float = 0.0
    chain_drift: float = 0.0
    rx_jumps: Mapping[int, int] = field(default_factory=dict)
    tx_jumps: Mapping[int, int] = field(default_factory=dict)
    coupling_db: float | None = None
    element_pattern_db: float = 0.0
    phase_noise: float = 0.0
    settling_time: float = 0.0
    iq_image_db: float | None = None
    compression_dbfs: float | None = None
    tx_leakage_db: float | None = None
    wifi_rate: float = 0.0
    wifi_db: float = 0.0
    clock_offset_ppm: float = 0.0
    loose_rx: tuple[int, ...] = ()
    loose_tx: tuple[int, ...] = ()
    noisy_rx: tuple[int, ...] = ()
    fault_kinds: tuple[str, ...] = _FAULT_CYCLE

    @classmethod
    def realistic(cls) -> "Impairments":
        """What `radio="realistic"` means. Vary it with `dataclasses.replace`."""
        return cls(
            unknown_start=True,
            clock_ppm=2.0,
            time_grid=4,
            chain_gain_db=1.5,
            chain_phase=math.pi,
            chain_delay=0.5,
            roll_off_db=1.0,
            dc_offset_dbfs=-55.0,
            lo_leakage_dbfs=-60.0,
            converter_bits=16,
            fault_interval=66,
            chain_drift=math.radians(0.1),
            coupling_db=-15.0,
            element_pattern_db=0.5,
            phase_noise=math.radians(1),
            settling_time=60e-6,
            iq_image_db=-45.0,
            compression_dbfs=0.0,
            tx_leakage_db=-6.0,
            wifi_rate=10.0,
        )

    def __post_init__(self) -> None:
        for name, (least, most) in (_RANGES | _OPTIONAL_RANGES).items():
            value = getattr(self, name)
            if value is None and name in _OPTIONAL_RANGES:
                continue
            if not least <= finite_number(name, value) <= most:
                raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
        for name in ("faults", "rx_jumps", "tx_jumps"):
            if not isinstance(getattr(self, name), Mapping):
                raise ValueError(f"{name} must be a dict whose keys are sounding numbers")
        for sounding in (*self.retunes, *self.faults, *self.rx_jumps, *self.tx_jumps):
            whole_number("a sounding number", sounding, 0, (1 << 32) - 1)
        if self.coerced_rate is not None:
            positive_number("coerced_rate", self.coerced_rate)
        if self.converter_bits is not None:
            whole_number("converter_bits", self.converter_bits, 2, 24)
        if self.fault_interval is not None:
            whole_number("fault_interval", self.fault_interval, 1, 1 << 32)
        whole_number("time_grid", self.time_grid, 1, 1 << 20)
        positive_number("overflow_symbols", self.overflow_symbols)
        if isinstance(self.fault_kinds, str) or not self.fault_kinds:
            raise ValueError(f"fault_kinds must be a tuple of faults, not {self.fault_kinds!r}")
        for fault in (*self.faults.values(), *self.fault_kinds):
            one_of("fault", fault, _FAULTS)

    def describe(self) -> list[str]:
        """A phrase for each thing that is wrong, such as "a DC offset of -55 dBFS"."""
        ideal, kinds = Impairments(), ", ".join(dict.fromkeys(self.fault_kinds))
        return [
            _phrase(text.replace("{kinds}", kinds), value)
            for name, text in _DESCRIPTIONS.items()
            if (value := getattr(self, name)) != getattr(ideal, name)
        ]

    def fault_at(self, seed: int, sounding: int) -> str | None:
        """Faults are evenly spaced, so that their cost hardly varies with the seed."""
        if sounding in self.faults or self.fault_interval is None:
            return self.faults.get(sounding)
        turn, wait = divmod(sounding + _fault_shift(seed), self.fault_interval)
        return None if wait else self.fault_kinds[turn % len(self.fault_kinds)]


def _phrase(text: str, value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{what} at sounding {sounding}" for sounding, what in sorted(value.items())]
    if isinstance(value, Iterable):
        return text.format(", ".join(map(str, value)))
    return text.format(value, math.degrees(value), value * 1e6)


@lru_cache(maxsize=1)
def _fault_shift(seed: int) -> int:
    return int(generator(seed, Draw.FAULTS).integers(1 << 48))


def impairments_of(radio: str | Impairments) -> Impairments:
    if isinstance(radio, Impairments):
        return radio
    realistic = one_of("radio", radio, ("ideal", "realistic")) == "realistic"
    return Impairments.realistic() if realistic else Impairments()
