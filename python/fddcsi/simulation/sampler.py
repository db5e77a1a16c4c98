"""Computes a receiver's samples: noise, what arrives, and the radio's own mixer and converter."""

import numpy as np

from .hardware import STATION, Hardware
from .impairments import Impairments
from .propagation import Samples
from .randomness import Draw, complex_normal, generator
from .receiver import Arrival, Stretch

_NOISY_CHAIN = 10  # times the others' noise amplitude
_TABLE_VALUES = 1 << 21  # of all channels together
_TABLE_EXTRA = 1237  # so that the table's period matches no lag that a detector looks at


class Sampler:
    """Noise is a function of the seed and the sample index. For the receiving thread alone.

    Every burst gets fresh noise. The far longer silence between bursts repeats one table.
    """

    def __init__(self, hardware: Hardware, impairments: Impairments, seed: int) -> None:
        self._hardware, self._seed = hardware, seed
        tx_leakage_db = impairments.tx_leakage_db
        self._noisy = list(impairments.noisy_rx) if hardware.radio == STATION else []
        self._leakage = 0.0 if tx_leakage_db is None else 10 ** (tx_leakage_db / 20)
        channels = hardware.rx.count
        self.period = int(np.clip(_TABLE_VALUES // channels, 1 << 13, 1 << 18)) + _TABLE_EXTRA
        rng = generator(seed, Draw.IDLE_NOISE, hardware.radio)
        self._table = complex_normal(rng, (channels, self.period))
        self._table[self._noisy] *= _NOISY_CHAIN
        self._burst_noise: tuple[Arrival, Samples] | None = None
        self._silence: Samples | None = None  # the table, digitised at `_level`
        self._level, self._level_since = 0.0, 0

    def render(self, stretch: Stretch, gain: float) -> tuple[Samples, int]:
        """[channel, sample], which must not be changed, and how many values clipped."""
        offset = stretch.start % self.period
        in_table = np.s_[:, offset : offset + stretch.length]
        if not stretch.arrivals and not stretch.is_sending:
            return self._render_silence(stretch, in_table, stretch.noise_rms * gain)

        def part(arrival: Arrival, samples: Samples) -> Samples:
            return samples[:, stretch.start - arrival.start :][:, : stretch.length]

        burst = next((one for one in stretch.arrivals if one.noise_rms is not None), None)
        if burst is None:
            samples = self._table[in_table] * np.float32(stretch.noise_rms)
        else:
            samples = part(burst, self._noise_around(burst)).copy()
        if stretch.is_sending:
            samples += self._table[:, ::-1][in_table] * np.float32(
                stretch.noise_rms * self._leakage
            )
        for arrival in stretch.arrivals:
            samples += part(arrival, arrival.samples)
        if gain != 1:
            samples *= np.float32(gain)
        self._hardware.rx.add_images(samples)
        return samples, self._hardware.digitise(samples)

    def _render_silence(
        self, stretch: Stretch, in_table: tuple, level: float
    ) -> tuple[Samples, int]:
        """A level that has lasted a whole table is likely to stay, so it is digitised once."""
        if level != self._level:
            self._level, self._level_since, self._silence = level, stretch.start, None
        elif self._silence is None and stretch.start - self._level_since > self.period:
            silence = self._table * np.float32(level)
            self._silence = None if self._hardware.digitise(silence) else silence
            self._level_since = stretch.start
        if self._silence is not None:
            return self._silence[in_table], 0
        samples = self._table[in_table] * np.float32(level)
        return samples, self._hardware.digitise(samples)

    def _noise_around(self, burst: Arrival) -> Samples:
        if self._burst_noise is None or self._burst_noise[0] is not burst:
            noise = np.empty((len(self._table), burst.signal.length), np.complex64)
            address = self._hardware.radio, burst.start % (1 << 64)
            for channel, row in enumerate(noise):
                rng = generator(self._seed, Draw.BURST_NOISE, *address, channel)
                rng.standard_normal(dtype=np.float32, out=row.view(np.float32))
            noise *= np.float32((burst.noise_rms or 0.0) * np.sqrt(0.5))
            noise[self._noisy] *= _NOISY_CHAIN
            self._burst_noise = burst, noise
        return self._burst_noise[1]
