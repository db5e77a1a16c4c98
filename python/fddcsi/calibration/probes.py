"""How the user measures the station's transmit chains for it.

A probe is a downlink burst with one antenna on each symbol. The answer is what the user heard on
each symbol, smoothed.
"""

import struct

import numpy as np

from ..core.link import Band
from ..core.metrics import Channel
from .smoothing import Smoother, SmoothResponse

MAX_SYMBOLS = 4

_HEAD = struct.Struct("<If")  # sounding number, noise variance


def probe_groups(antennas: int) -> list[list[int]]:
    """The antennas of each probe. Antenna 0 is in all, and ties their phases together."""
    others = list(range(1, antennas))
    step = MAX_SYMBOLS - 1
    return [[0, *others[start : start + step]] for start in range(0, max(len(others), 1), step)]


def probe_weights(band: Band, group: list[int]) -> Channel:
    """[symbol, subcarrier, antenna]"""
    weights = np.zeros((len(group), *band.shape), np.complex64)
    weights[np.arange(len(group)), :, group] = band.mask
    return weights


def write_answer(smoother: Smoother, sounding: int, heard: Channel, noise_variance: float) -> bytes:
    if heard.ndim != 2 or not 1 <= len(heard) <= MAX_SYMBOLS:
        raise ValueError(f"a probe has 1 to {MAX_SYMBOLS} symbols, not the shape {heard.shape}")
    responses = (smoother.pack(smoother.fit(symbol)) for symbol in heard)
    return _HEAD.pack(sounding, noise_variance) + b"".join(responses)


def read_answer(smoother: Smoother, data: bytes) -> tuple[int, list[SmoothResponse], float]:
    """Returns the sounding number, each symbol's response and the noise variance."""
    size = smoother.packed_size
    if len(data) <= _HEAD.size or (len(data) - _HEAD.size) % size:
        raise ValueError(f"an answer to a probe cannot have {len(data)} bytes on this link")
    sounding, noise_variance = _HEAD.unpack_from(data)
    if not 0 <= noise_variance < np.inf:
        raise ValueError("an answer to a probe holds an impossible noise variance")
    starts = range(_HEAD.size, len(data), size)
    return sounding, [smoother.unpack(data[at : at + size]) for at in starts], noise_variance
