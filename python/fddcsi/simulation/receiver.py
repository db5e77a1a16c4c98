"""One radio's receive stream: noise, the bursts that arrive, and the gaps that overflows leave."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from .hardware import End
from .propagation import Samples
from .randomness import Draw, complex_normal, generator


@dataclass(frozen=True)
class Arrival:
    start: int
    signal: Samples  # [channel, sample]
    noise: Samples
    noise_rms: float

    @property
    def end(self) -> int:
        return self.start + self.signal.shape[1]


class Noise:
    """Noise as a function of the seed and the sample index.

    Every burst gets fresh noise. The far longer silence between bursts repeats one table.
    """

    def __init__(self, channels: int, seed: int, end: End) -> None:
        self._seed, self._end = seed, end
        # An odd length, so that the table's period matches no lag that a detector looks at.
        length = int(np.clip((1 << 21) // channels, 1 << 13, 1 << 18)) + 1237
        self.table = complex_normal(generator(seed, Draw.IDLE_NOISE, end), (channels, length))

    def around(self, start: int, signal: Samples, rms: float) -> Arrival:
        noise = np.empty(signal.shape, np.complex64)
        for channel, row in enumerate(noise):
            rng = generator(self._seed, Draw.BURST_NOISE, self._end, start % (1 << 64), channel)
            rng.standard_normal(dtype=np.float32, out=row.view(np.float32))
        noise *= np.float32(rms * np.sqrt(0.5))
        return Arrival(start, signal, noise, rms)


@dataclass(frozen=True)
class Stretch:
    """Some samples of the stream, described but not yet computed."""

    start: int
    count: int
    noise_rms: float
    arrivals: tuple[Arrival, ...]

    def render(self, noise: Noise) -> Samples:
        offset = self.start % noise.table.shape[1]
        samples = noise.table[:, offset : offset + self.count] * np.float32(self.noise_rms)
        overlaps = []
        for arrival in self.arrivals:
            first, end = max(self.start, arrival.start), min(self.start + self.count, arrival.end)
            here = np.s_[:, first - self.start : end - self.start]
            there = np.s_[:, first - arrival.start : end - arrival.start]
            samples[here] = arrival.noise[there]
            overlaps.append((here, arrival.signal[there]))
        for here, signal in overlaps:
            samples[here] += signal
        return samples


class Receiver:
    """Indices are the radio's own. Not thread-safe."""

    def __init__(self, noise: Noise, noise_rms: float) -> None:
        self.noise = noise
        self.position = 0
        self.is_open = False
        self.needs_tags = True
        self.gaps: deque[tuple[int, int]] = deque(maxlen=64)  # the latest, past ones too
        self._noise_rms = noise_rms
        self._arrivals: list[Arrival] = []

    def open(self, position: int) -> None:
        self.position = max(self.position, position)
        self.is_open = self.needs_tags = True

    def close(self) -> None:
        self.is_open = False
        self._arrivals.clear()
        self.gaps.clear()

    def add(self, arrival: Arrival) -> None:
        if self.is_open:
            self._arrivals.append(arrival)

    def deaf_until(self, index: float) -> float:
        """The end of the gap that holds `index`, or `index` itself."""
        for start, end in self.gaps:
            if start <= index < end:
                index = end
        return index

    def skip_gap(self) -> bool:
        """Jumps over an overflow that begins here, if there is one."""
        after = int(self.deaf_until(self.position))
        if after == self.position:
            return False
        self.position, self.needs_tags = after, True
        return True

    def take(self, most: int) -> Stretch:
        """The next samples, up to `most` of them, and moves on."""
        start, period = self.position, self.noise.table.shape[1]
        end = start + min(most, period - start % period)
        end = min([end, *(first for first, _ in self.gaps if first > start)])
        while self._arrivals and self._arrivals[0].end <= start:
            self._noise_rms = self._arrivals.pop(0).noise_rms
        # The silence after a burst keeps that burst's noise level.
        end = min([end, *(arrival.end for arrival in self._arrivals if arrival.end > start)])
        self.position = end
        heard = tuple(one for one in self._arrivals if one.start < end and one.end > start)
        return Stretch(start, end - start, self._noise_rms, heard)
