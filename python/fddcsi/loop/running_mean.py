"""What a receiver remembers of a channel's coordinates, and the timing that it finds by that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _loop  # type: ignore[attr-defined]
from .basis import Matrix, Samples, Table, Vector, carried_over, power

_MEAN, _NEWS, _LAST = range(3)  # complex columns of CoordinateMemory in running_mean.h
_COUNT, _POWER = 6, 7  # its real ones
_QUICK, _THOROUGH = _loop.Search.QUICK, _loop.Search.THOROUGH


class Aligned(NamedTuple):
    coordinates: Vector
    timing: float
    energy: float  # of the channel
    explained: float  # that of the coordinates


class RunningMean:
    """Attributes:
    count: The bursts for which the channel has held still; 0 before the first.
    change: The energy by which the newest differed from the one before, beyond the noise.
    """

    def __init__(self, size: int = 0) -> None:
        self._memory = np.zeros((size, _loop.COORDINATE_COLUMNS))
        self.count, self.change, self._noise = 0, 0.0, 0.0

    def align(
        self, terms: Any, whitening: Matrix, channel: Samples, thorough: bool = False
    ) -> Aligned:
        search = _THOROUGH if thorough or not self.count else _QUICK
        return Aligned(*terms.align(channel, whitening, self._memory, self._noise, search))

    def add(self, coordinates: Vector, noise: float, tolerance: float) -> complex:
        """Gives the phasor that turns `coordinates` onto the mean. If they have moved, it restarts.

        Args:
            noise: The variance of one coordinate.
            tolerance: A change of this energy is of no concern.
        """
        steady, rotation, self.change = _loop.remember_burst(
            self._memory, coordinates, noise, tolerance
        )
        self.count = min(self.count + 1, _loop.LONGEST_MEAN) if steady else 1
        self._noise = noise
        return rotation

    def transfer(self, transfer: Matrix) -> None:
        """Moves to another basis. A coordinate that is not wholly within the old one is new."""
        shares, old = power(transfer), self._memory
        self._memory = new = np.zeros((len(transfer), _loop.COORDINATE_COLUMNS))
        new.view(complex)[:, [_MEAN, _LAST]] = transfer @ old.view(complex)[:, [_MEAN, _LAST]]
        new[:, _COUNT:] = shares @ old[:, _COUNT:]
        new[shares @ (old[:, _COUNT] > 0) < 0.999] = 0

    def restart(self, old: Table, new: Table, kinds: int, mean: Vector | None) -> None:
        """Moves to another table's or other pilots' coordinates, whose mean may be known."""
        rows = self._memory.reshape(len(old), kinds, _loop.COORDINATE_COLUMNS)
        self._memory = memory = carried_over(rows, old, new).reshape(-1, _loop.COORDINATE_COLUMNS)
        memory.view(complex)[:, _NEWS] = 0
        if mean is None:
            self.count = min(self.count, 1)
            memory[:, _COUNT] = memory[:, _COUNT] > 0
        else:
            memory.view(complex)[:, _MEAN] = mean
            memory[:, _COUNT], memory[:, _POWER] = self.count, power(mean)
