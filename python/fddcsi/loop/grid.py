"""The grid on which the two ends agree where a path is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.link import SPEED_OF_LIGHT, Link
from ..estimation import Paths

# A path's delay, and then its direction along each axis of the array, in steps of the grid.
Place = tuple[int, ...]

STEPS_PER_CELL = 128  # leaves a path's further terms 43 dB below it, on average
_MOST_STEPS = 1 << 23  # of a direction cosine; the range coder takes no more
_BESIDE = 1.5  # cells from a known path, within which lies the rest of its cluster
_DELAY_SPREAD = 20  # cells from a known path's delay, within which most others arrive
_FAR_ODDS = 10  # against a path beyond them
_LEAST_EXTENT = 0.01  # wavelengths; an axis that is shorter tells no directions apart


class PathGrid:
    """Attributes:
    positions: [antenna, axis] in metres from the array's centre, on the axes that it extends along.
    radices: How many values each field of a place has.
    """

    def __init__(self, link: Link) -> None:
        centred = link.array.positions - link.array.positions.mean(axis=0)
        extents = np.sqrt(12) * centred.std(axis=0) * link.downlink_carrier / SPEED_OF_LIGHT
        self._axes = np.flatnonzero(extents >= _LEAST_EXTENT)
        self.positions = centred[:, self._axes]
        self._antennas = link.antennas // link.array.polarisations
        self._delay_steps = link.downlink_subcarriers * STEPS_PER_CELL
        self._delay_step = 1 / (link.subcarrier_spacing * self._delay_steps)
        self._direction_steps = np.array(
            [min(math.ceil(STEPS_PER_CELL * extents[axis]), _MOST_STEPS) for axis in self._axes],
            int,
        )
        self.radices = [self._delay_steps, *(2 * self._direction_steps + 1).tolist()]

    def places(self, paths: Paths) -> list[Place]:
        delay = np.rint(paths.delay / self._delay_step + self._delay_steps // 2) % self._delay_steps
        direction = np.rint((paths.direction[:, self._axes] + 1) * self._direction_steps)
        return list(map(tuple, np.column_stack([delay, direction]).astype(int).tolist()))

    def rivals(self, place: Place, table: Sequence[Place]) -> float:
        """How many resolution cells are as likely as `place` to hold a path that `table` lacks."""
        if table:
            apart = abs(np.array(table) - place) / STEPS_PER_CELL
            if (apart.max(axis=1) < _BESIDE).any():
                return 4 * len(table)
            if apart[:, 0].min() < _DELAY_SPREAD:
                return 2 * _DELAY_SPREAD * self._antennas
        return _FAR_ODDS * self._delay_steps / STEPS_PER_CELL * self._antennas

    def delays(self, places: Sequence[Place]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each path's delay at the centre, [path, 1], and how much later each antenna hears it."""
        fields = np.array(places, float).reshape(-1, len(self.radices))
        delay = (fields[:, :1] - self._delay_steps // 2) * self._delay_step
        direction = fields[:, 1:] / self._direction_steps - 1
        return delay, direction @ self.positions.T / SPEED_OF_LIGHT
