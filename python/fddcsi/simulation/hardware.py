"""The parts of one simulated radio: its clock, its analog chains and its converters."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import DeviceTime
from ..core.link import Band, Link
from .controls import Settings
from .impairments import Impairments
from .propagation import Samples, phasor
from .randomness import Draw, generator

STATION = 0  # its number among the radios; user u's is 1 + u

_UNIX_TIMES = (1_600_000_000, 1_900_000_000)
_DRIFT_PERIODS = (120.0, 600.0)  # s: a room's temperature changes over minutes
_PHASE_NOISE_CORNER = 100e3  # Hz: a synthesiser's loop bandwidth
_SETTLING_CONSTANTS = 3  # time constants in the settling time, which leaves 5%
_SETTLING_PHASE = 0.5  # rad, by which an amplifier that is switched on first pulls the phase
_ONE_DB = 10**0.1 - 1  # |x|² / saturation at which the amplifier's gain is 1 dB down


class Clock:
    """Relates a radio's sample index to its device time and to air time.

    Air time is counted in the station's samples.
    """

    def __init__(
        self, rate: float, impairments: Impairments, seed: int, radio: int, station: "Clock | None"
    ) -> None:
        rng = generator(seed, Draw.CLOCK, radio)
        self.rate = rate
        self.error = 1e-6 * impairments.clock_ppm * rng.uniform(-1, 1)
        self.first_tick = 0  # the device's sample counter at index 0
        self.step = 1.0  # air time from one sample to the next
        self._offset = 0.0
        if impairments.unknown_start:
            self.first_tick = self.tick(DeviceTime(int(rng.integers(*_UNIX_TIMES)), rng.random()))
        if station is not None:
            self.error += 1e-6 * impairments.clock_offset_ppm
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
    """One radio's receive ("rx") or transmit ("tx") channels."""

    def __init__(
        self,
        band: Band,
        rate: float,
        impairments: Impairments,
        seed: int,
        radio: int,
        direction: str,
    ) -> None:
        self.count = band.antennas if radio == STATION else 1
        transmit = direction == "tx"
        self._seed, self._address, self._direction = seed, (radio, int(transmit)), direction
        self._is_stations = radio == STATION
        gain, phase, delay, loss, carrier = self._uniform(Draw.CHAINS, -1, 1, 5)
        self._gain = 10 ** (impairments.chain_gain_db * gain / 20)
        self._gain = self._gain * np.exp(1j * impairments.chain_phase * phase)
        self._delay = impairments.chain_delay * delay / rate
        self._edge_loss_db = impairments.roll_off_db * (1 + 0.2 * loss)
        self._edge = band.subcarriers * band.subcarrier_spacing / 2
        if self._is_stations:
            self._gain[list(impairments.dead_tx if transmit else impairments.dead_rx)] = 0

        period, self._drift_start = self._uniform(Draw.DRIFT, 0, 1, 2)
        self._drift_period = np.interp(period, (0, 1), _DRIFT_PERIODS)
        self._drift = impairments.chain_drift * np.sqrt(2) * self._drift_period / (2 * np.pi)

        dbfs = impairments.lo_leakage_dbfs if transmit else impairments.dc_offset_dbfs
        self.carrier_leak = _at_level(dbfs, carrier / 2)
        self._image = _at_level(impairments.iq_image_db, self._uniform(Draw.IMAGE, 0, 1, 1)[0])
        self._filters: dict[tuple, Samples] = {}

    def response(self, band: Band, settings: Settings, time: float) -> Samples:
        """[channel, tone] on the tones of `band`."""
        swing = np.sin(2 * np.pi * (self._drift_start + time / self._drift_period))
        gain = np.exp(1j * self._drift * (swing - np.sin(2 * np.pi * self._drift_start)))
        if self._is_stations:
            for (direction, antenna), factor in settings.chain_gains.items():
                gain[antenna] *= factor if direction == self._direction else 1
        retunes = settings.retunes if self._is_stations else 0
        return self._filter(band, retunes) * gain.astype(np.complex64)

    def add_images(self, samples: Samples) -> None:
        """IQ imbalance, in place: each tone also appears at its mirror frequency."""
        if self._image is not None:
            for row, image in zip(samples, self._image, strict=True):
                row += image * row.conj()

    def _filter(self, band: Band, retunes: int) -> Samples:
        key = band.subcarriers, band.subcarrier_spacing, retunes
        response = self._filters.get(key)
        if response is None:
            loss_db = self._edge_loss_db * (band.offsets / self._edge) ** 2
            turns = -band.offsets * self._delay
            if retunes:
                rng = generator(self._seed, Draw.RETUNE, *self._address, retunes)
                turns = turns + rng.random(self._gain.shape)
            response = self._gain * 10 ** (-loss_db / 20) * np.exp(2j * np.pi * turns)
            response = response.astype(np.complex64)
            self._filters = dict(list(self._filters.items())[-7:]) | {key: response}
        return response

    def _uniform(self, purpose: Draw, low: float, high: float, values: int) -> NDArray[np.float64]:
        """[value, channel, 1]"""
        rng = generator(self._seed, purpose, *self._address)
        return rng.uniform(low, high, (values, self.count, 1))


class Hardware:
    """One radio. Its methods change [channel, sample] in place and count the values that clip."""

    def __init__(
        self, link: Link, impairments: Impairments, seed: int, radio: int, station: Clock | None
    ) -> None:
        self.radio, self._impairments = radio, impairments
        rate = impairments.coerced_rate or link.sample_rate
        self.clock = Clock(link.sample_rate if station else rate, impairments, seed, radio, station)
        sent, heard = (link.uplink, link.downlink) if station else (link.downlink, link.uplink)
        self.tx = Chains(sent, rate, impairments, seed, radio, "tx")
        self.rx = Chains(heard, rate, impairments, seed, radio, "rx")

    def radiate(self, samples: Samples, gain: float, switches_on: bool) -> int:
        """From the host's samples to the amplifiers' outputs."""
        impairments = self._impairments
        clipped = self._convert(samples, self.tx.carrier_leak)
        self.tx.add_images(samples)
        if gain != 1:
            samples *= np.float32(gain)
        if impairments.compression_dbfs is not None:
            per_saturation = np.float32(_ONE_DB / 10 ** (impairments.compression_dbfs / 10))
            for row in samples:
                row *= 1 / np.sqrt(1 + per_saturation * (row.real**2 + row.imag**2))
        if switches_on and impairments.settling_time:
            constant = impairments.settling_time / _SETTLING_CONSTANTS * self.clock.rate
            lacking = np.exp(-np.arange(samples.shape[1]) / constant)
            samples *= (1 - lacking).astype("f4") * phasor(_SETTLING_PHASE / (2 * np.pi) * lacking)
        return clipped

    def digitise(self, samples: Samples) -> int:
        """From the receive chains' outputs to the host's samples."""
        return self._convert(samples, self.rx.carrier_leak)

    def _convert(self, samples: Samples, carrier_leak: Samples | None) -> int:
        if carrier_leak is not None:
            samples += carrier_leak
        bits = self._impairments.converter_bits
        return 0 if bits is None else _round_and_clip(samples, bits)


def phase_noise(rng: np.random.Generator, rms: float, rate: float, count: int) -> Samples:
    """exp(jφ), for a phase whose spectrum is flat up to the corner and falls from there."""
    from scipy import fft

    # Longer than asked for, since the transform would join the end to the start.
    size = fft.next_fast_len(count + round(rate / _PHASE_NOISE_CORNER), real=True)
    shape = 1 / np.hypot(1, fft.fftfreq(size, 1 / rate) / _PHASE_NOISE_CORNER)
    shape *= rms / np.sqrt(np.mean(shape**2))
    white = fft.rfft(rng.standard_normal(size, np.float32))
    phase = fft.irfft(white * shape[: len(white)].astype(np.float32), size)[:count]
    return phasor(phase / np.float32(2 * np.pi))


def _at_level(level_db: float | None, turns: NDArray[np.float64]) -> Samples | None:
    if level_db is None:
        return None
    return (10 ** (level_db / 20) * np.exp(2j * np.pi * turns)).astype(np.complex64)


def _round_and_clip(samples: Samples, bits: int) -> int:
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
