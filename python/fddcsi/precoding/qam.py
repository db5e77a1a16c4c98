"""A square QAM test pattern that both ends know, so that the user can count its errors."""

import hashlib
import math

import numpy as np

from .frames import Symbols

ORDERS = (4, 16, 64, 256)


def qam_points(order: int) -> Symbols:
    """The constellation, at unit mean power."""
    if order not in ORDERS:
        raise ValueError(f"order must be one of {ORDERS}, not {order!r}")
    side = math.isqrt(int(order))
    levels = np.arange(1 - side, side, 2)
    points = np.add.outer(levels, 1j * levels).ravel()
    return (points / np.sqrt(np.mean(abs(points) ** 2))).astype(np.complex64)


def qam_pattern(order: int, count: int) -> Symbols:
    """The pattern's first `count` symbols. A hash, unlike NumPy, gives them alike on any host."""
    points = qam_points(order)
    random = np.frombuffer(hashlib.shake_128(b"fddcsi qam 1").digest(count), np.uint8)
    return points[random & (len(points) - 1)]


def symbol_errors(received: Symbols, sent: Symbols, order: int) -> int:
    """How many of `received` lie nearer to another point than to the one that was sent."""
    levels = np.unique(qam_points(order).real)
    borders = (levels[1:] + levels[:-1]) / 2
    wrong = [
        np.digitize(part(received), borders) != np.digitize(part(sent), borders)
        for part in (np.real, np.imag)
    ]
    return int(np.count_nonzero(wrong[0] | wrong[1]))
