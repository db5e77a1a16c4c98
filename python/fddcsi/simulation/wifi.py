"""Somebody else's Wi-Fi: packets shaped like those of 802.11a, at random moments."""

import math
from functools import partial

import numpy as np

from .hardware import Hardware
from .medium import Signal
from .propagation import Samples, phasor
from .randomness import Draw, generator

_RATE = 20e6  # Hz
_FFT_SIZE, _PREFIX = 64, 16
_TONES = np.r_[-26:0, 1:27]
_TRAINING = 160  # samples of the short training field, and of the long one
_SYMBOLS = 46  # which makes a packet 200 µs long
_SAMPLES = 2 * _TRAINING + _SYMBOLS * (_FFT_SIZE + _PREFIX)


class Wifi:
    """The packets at one receiver, as a function of the seed and the sample index.

    Time is cut into cells of 1 / `packet_rate` seconds, with one packet somewhere in each.
    """

    def __init__(self, packet_rate: float, rms: float, receiver: Hardware, seed: int) -> None:
        self._rate = rate = receiver.clock.rate
        self._rms, self._channels = rms, receiver.rx.count
        self._seed, self._radio = seed, receiver.radio
        self._length = math.ceil(_SAMPLES / _RATE * rate)
        self._cell = max(round(min(rate / packet_rate, 1 << 62)), self._length)

    def packets(self, start: int, end: int) -> list[Signal]:
        """Those that overlap these samples."""
        cells = range(max(start, 0) // self._cell, (end - 1) // self._cell + 1)
        found = []
        for cell in cells:
            rng = generator(self._seed, Draw.WIFI, self._radio, cell)
            first = cell * self._cell + int(rng.integers(self._cell - self._length + 1))
            if first < end and first + self._length > start:
                found.append(Signal(first, self._length, partial(self._packet, rng)))
        return found

    def _packet(self, rng: np.random.Generator) -> Samples:
        from scipy import fft

        tones = np.zeros((2 + _SYMBOLS, _FFT_SIZE), complex)
        tones[:, _TONES] = 1j ** rng.integers(4, size=(len(tones), len(_TONES)))
        tones[0, np.arange(_FFT_SIZE) % 4 != 0] = 0  # so that the short field repeats every 16
        symbols = fft.ifft(tones / np.linalg.norm(tones, axis=1, keepdims=True)) * _FFT_SIZE
        training = symbols[:2, np.arange(-_TRAINING, 0) % _FFT_SIZE]
        data = symbols[2:, np.arange(-_PREFIX, _FFT_SIZE)]
        sent = fft.fft(np.concatenate([training.ravel(), data.ravel()]))

        # Onto the receiver's rate, which cuts off what lies outside its band.
        half = min(_SAMPLES, self._length) // 2
        kept = np.zeros(self._length, complex)
        kept[np.arange(-half, half)] = sent[np.arange(-half, half)]
        stream = fft.ifft(kept) * self._length / _SAMPLES * self._rms
        offset = rng.uniform(-1, 1) * max(self._rate - _RATE, 0) / 2 / self._rate
        stream = stream.astype(np.complex64) * phasor(offset * np.arange(self._length))
        return np.outer(phasor(rng.random(self._channels)), stream)
