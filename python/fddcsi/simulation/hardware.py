"""The parts of one simulated radio: its clock, its analog chains and its converters."""

from enum import IntEnum
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import DeviceTime
from ..core.link import Band
from .impairments import Impairments
from .randomness import Draw, generator

_UNIX_TIMES = (1_600_000_000, 1_900_000_000)


class End(IntEnum):
    STATION = 0
    USER = 1

    @property
    def other(self) -> "End":
        return End(1 - self)

    @property
    def label(self) -> str:
        return self.name.lower()


class Clock:
    """Relates a radio's sample index to its device time and to air time.

    Air time is counted in the station's samples.
    """

    def __init__(
        self, rate: float, impairments: Impairments, seed: int, end: End, station: "Clock | None"
    ) -> None:
        rng = generator(seed, Draw.CLOCK, end)
        self.rate = rate
        self.error = 1e-6 * impairments.clock_ppm * rng.uniform(-1, 1)
        self.first_tick = 0  # the device's sample counter at index 0
        self.step = 1.0  # air time from one sample to the next
        self._offset = 0.0
        if impairments.unknown_start:
            self.first_tick = self.tick(DeviceTime(int(rng.integers(*_UNIX_TIMES)), rng.random()))
        if station is not None:
            self.step = station.rate * (1 + station.error) / (rate * (1 + self.error))
            self._offset = rng.random() if impairments.unknown_start else 0.0

    def tick(self, time: DeviceTime) -> int:
        return round((time.seconds + Fraction(time.fraction)) * Fraction(self.rate))

    def time(self, index: int) -> DeviceTime:
        seconds, fraction = divmod((self.first_tick + index) / Fraction(self.rate), 1)
        return DeviceTime(seconds, float(fraction))

    def to_air(self, index: float) -> float:
        return self._offset + index * self.step

    def from_air(self, moment: float) -> float:
        return (moment - self._offset) / self.step


class Chains:
    """The filters of one radio's receive or transmit channels."""

    def __init__(
        self,
        band: Band,
        rate: float,
        impairments: Impairments,
        seed: int,
        end: End,
        transmit: bool,
    ) -> None:
        count = band.antennas if end is End.STATION else 1
        self._seed, self._address = seed, (end, int(transmit))
        gain, phase, delay, loss, carrier = generator(seed, Draw.CHAINS, *self._address).uniform(
            -1, 1, (5, count, 1)
        )
        self._gain = 10 ** (impairments.chain_gain_db * gain / 20)
        self._gain = self._gain * np.exp(1j * impairments.chain_phase * phase)
        self._delay = impairments.chain_delay * delay / rate
        self._edge_loss_db = impairments.roll_off_db * (1 + 0.2 * loss)
        self._edge = band.subcarriers * band.subcarrier_spacing / 2
        if end is End.STATION:
            self._gain[list(impairments.dead_tx if transmit else impairments.dead_rx)] = 0
        dbfs = impairments.lo_leakage_dbfs if transmit else impairments.dc_offset_dbfs
        self.carrier_leak = None  # [channel, 1]
        if dbfs is not None:
            self.carrier_leak = (10 ** (dbfs / 20) * np.exp(1j * np.pi * carrier)).astype("c8")
        self._cache: dict[tuple, NDArray[np.complex64]] = {}

    def response(self, band: Band, retunes: int = 0) -> NDArray[np.complex64]:
        """[channel, tone] on the tones of `band`, after this many changes of phase."""
        key = band.subcarriers, band.subcarrier_spacing, retunes
        response = self._cache.get(key)
        if response is None:
            loss_db = self._edge_loss_db * (band.offsets / self._edge) ** 2
            turns = -band.offsets * self._delay
            if retunes:
                rng = generator(self._seed, Draw.RETUNE, *self._address, retunes)
                turns = turns + rng.random(self._gain.shape)
            response = (self._gain * 10 ** (-loss_db / 20) * np.exp(2j * np.pi * turns)).astype(
                "c8"
            )
            self._cache = dict(list(self._cache.items())[-3:]) | {key: response}
        return response


def convert(samples: NDArray[np.complex64], bits: int) -> int:
    """Rounds and clips I and Q in place, as a converter does. Returns how many it clipped."""
    parts = samples.view(np.float32)
    clipped = 0
    if parts.max() > 1 or parts.min() < -1:
        clipped = int(np.count_nonzero(np.abs(parts) > 1))
        np.clip(parts, -1, 1, out=parts)
    full_scale = np.float32(2 ** (bits - 1) - 1)
    parts *= full_scale
    np.rint(parts, out=parts)
    parts /= full_scale
    return clipped
