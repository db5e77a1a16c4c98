"""A square QAM test pattern that both ends know, so that the user can count its errors."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from ..core.link import Band
from ..core.metrics import decibels
from .frames import Symbols
from .rates import measured_sinr

ORDERS = (4, 16, 64, 256)


def qam_points(order: int) -> Symbols:
    """The constellation, at unit mean power."""
    if order not in ORDERS:
        raise ValueError(f"order must be one of {ORDERS}, not {order!r}")
    side = math.isqrt(int(order))
    levels = np.arange(1 - side, side, 2)
    points = np.add.outer(levels, 1j * levels).ravel()
    return (points / np.sqrt(np.mean(abs(points) ** 2))).astype(np.complex64)


def qam_pattern(order: int, count: int, user: int = 0) -> Symbols:
    """A user's first `count` symbols. A hash, unlike NumPy, gives them alike on any host."""
    points = qam_points(order)
    random = np.frombuffer(hashlib.shake_128(b"fddcsi qam %d" % (user + 1)).digest(count), np.uint8)
    return points[random & (len(points) - 1)]


class Quality(NamedTuple):
    sinr_db: float  # that of a flat channel with the same rate
    rate: float  # bit/s/Hz: the mean of log2(1 + SINR) over the band


def pattern_quality(band: Band, received: Symbols, order: int, user: int) -> Quality:
    """What a user measures on a frame of its pattern, once equalised."""
    tones = np.count_nonzero(band.mask)
    sent = qam_pattern(order, len(received), user)
    sinr = measured_sinr(received.reshape(-1, tones), sent.reshape(-1, tones))
    rate = float(np.log2(1 + sinr).mean())
    return Quality(decibels(2**rate - 1), rate)


def symbol_errors(received: Symbols, sent: Symbols, order: int) -> int:
    """How many of `received` lie nearer to another point than to the one that was sent."""
    levels = np.unique(qam_points(order).real)
    borders = (levels[1:] + levels[:-1]) / 2
    wrong = [
        np.digitize(part(received), borders) != np.digitize(part(sent), borders)
        for part in (np.real, np.imag)
    ]
    return int(np.count_nonzero(wrong[0] | wrong[1]))
