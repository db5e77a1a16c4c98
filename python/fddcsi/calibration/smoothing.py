"""A chain's response as a delay times a polynomial: less noise, and few bytes to send back."""

import struct
from dataclasses import dataclass

import numpy as np

from ..core.link import Band
from ..core.metrics import Channel, delay_ramp, strongest_delay

MAX_TERMS = 32  # follows about eight ripples across the band
TONES_PER_TERM = 24

_HEAD = struct.Struct("<3f")


@dataclass(frozen=True)
class SmoothResponse:
    delay: float  # cycles per subcarrier
    coefficients: Channel
    residual_power: float  # what the fit leaves on a tone


class Smoother:
    def __init__(self, band: Band) -> None:
        self.mask = band.mask
        used = np.flatnonzero(band.mask)
        self.terms = min(int(np.clip(len(used) // TONES_PER_TERM, 4, MAX_TERMS)), len(used))
        self.noise_share = self.terms / len(used)
        self.packed_size = _HEAD.size + 4 * self.terms
        position = np.interp(np.arange(band.subcarriers), used[[0, -1]], [-1, 1])
        self._basis = np.polynomial.legendre.legvander(position, self.terms - 1)
        # The cut-off keeps the coefficients small where the mask has wide gaps.
        self._solver = np.linalg.pinv(self._basis[used], rcond=1e-2)

    def fit(self, response: Channel) -> SmoothResponse:
        if response.shape != self.mask.shape or not np.isfinite(response[self.mask]).all():
            raise ValueError(f"a response must be {len(self.mask)} finite values")
        delay = strongest_delay(np.where(self.mask, response, 0))
        flat = (response / delay_ramp(len(response), delay))[self.mask]
        coefficients = self._solver @ flat
        residual = flat - self._basis[self.mask] @ coefficients
        return SmoothResponse(delay, coefficients, float(np.mean(abs(residual) ** 2)))

    def expand(self, smooth: SmoothResponse) -> Channel:
        return self._basis @ smooth.coefficients * delay_ramp(len(self.mask), smooth.delay)

    def pack(self, smooth: SmoothResponse) -> bytes:
        scale = float(abs(smooth.coefficients).max()) or 1.0
        parts = (smooth.coefficients / scale).view(float).astype("<f2")
        return _HEAD.pack(smooth.delay, scale, smooth.residual_power) + parts.tobytes()

    def unpack(self, data: bytes) -> SmoothResponse:
        head = _HEAD.unpack_from(data)
        parts = np.frombuffer(data, "<f2", offset=_HEAD.size).astype(float)
        if not (np.isfinite(head).all() and np.isfinite(parts).all()):
            raise ValueError("a packed response holds a value that is not finite")
        delay, scale, residual_power = head
        return SmoothResponse(delay, scale * parts.view(complex), residual_power)
