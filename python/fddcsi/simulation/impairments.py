"""What is wrong with the simulated radios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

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
        )

    def __post_init__(self) -> None:
        ranges = {"clock_ppm": 1000, "chain_gain_db": 40, "chain_phase": 7, "chain_delay": 16}
        for name, most in (ranges | {"roll_off_db": 20}).items():
            if not 0 <= finite_number(name, getattr(self, name)) <= most:
                raise ValueError(f"{name} must be from 0 to {most}, not {getattr(self, name)}")
        for name in ("dc_offset_dbfs", "lo_leakage_dbfs"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name))
        if self.coerced_rate is not None:
            positive_number("coerced_rate", self.coerced_rate)
        if self.converter_bits is not None:
            whole_number("converter_bits", self.converter_bits, 2, 24)
        if self.fault_interval is not None:
            whole_number("fault_interval", self.fault_interval, 1, 1 << 32)
        whole_number("time_grid", self.time_grid, 1, 1 << 20)
        positive_number("overflow_symbols", self.overflow_symbols)
        for fault in self.faults.values():
            one_of("fault", fault, _FAULTS)

    def fault_at(self, seed: int, sounding: int) -> str | None:
        """Faults are evenly spaced, so that their cost hardly varies with the seed."""
        if sounding in self.faults or self.fault_interval is None:
            return self.faults.get(sounding)
        turn, wait = divmod(sounding + _fault_shift(seed), self.fault_interval)
        return None if wait else _FAULT_CYCLE[turn % len(_FAULT_CYCLE)]


@lru_cache(maxsize=1)
def _fault_shift(seed: int) -> int:
    return int(generator(seed, Draw.FAULTS).integers(1 << 48))


def impairments_of(radio: str | Impairments) -> Impairments:
    if isinstance(radio, Impairments):
        return radio
    realistic = one_of("radio", radio, ("ideal", "realistic")) == "realistic"
    return Impairments.realistic() if realistic else Impairments()
