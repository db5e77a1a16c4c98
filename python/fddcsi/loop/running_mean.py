"""The mean of a channel's coordinates, for as long as they hold still."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .basis import Vector, energy, unit_phasor

LONGEST = 256  # bursts; beyond them the mean forgets, at this time constant
_RECENT = 0.25  # weight of the newest burst in the mean of what is new
_DEVIATIONS = 5  # by which a change must stand out from the noise


class RunningMean:
    def __init__(self, coordinates: Vector) -> None:
        self.value, self.count = coordinates, 1
        self.counts = np.ones(len(coordinates))
        self._news = np.zeros_like(coordinates)

    def rebase(self, coordinates: Vector, counts: ArrayLike) -> None:
        """Takes the same mean in another basis, with the bursts behind each coordinate."""
        self.value, self._news = coordinates, np.zeros_like(coordinates)
        self.counts = np.broadcast_to(counts, coordinates.shape)

    def add(self, coordinates: Vector, noise: float, tolerance: float) -> complex | None:
        """Gives the phasor that turned `coordinates` onto the mean, or None if they have moved.

        Args:
            noise: The variance of one coordinate.
            tolerance: A change of this energy is of no concern.
        """
        rotation = unit_phasor(complex(np.vdot(coordinates, self.value)))
        news = coordinates * rotation - self.value
        self.counts = np.minimum(self.counts + 1, LONGEST)
        value = self.value + news / self.counts
        news *= np.sqrt(1 - 1 / self.counts)  # which leaves each the noise of one burst
        self._news += _RECENT * (news - self._news)
        size = len(news)
        most = noise * (size + _DEVIATIONS * size**0.5 + _DEVIATIONS)
        # One burst shows a jump, and the recent ones together a slow drift.
        if energy(news) > most + tolerance:
            return None
        if energy(self._news) > most * _RECENT / (2 - _RECENT) + tolerance:
            return None
        self.value, self.count = value, min(self.count + 1, LONGEST)
        return rotation

    def reference(self) -> Vector | None:
        """For `align`, so that a new burst gets the timing of the mean."""
        size = energy(self.value) ** 0.5
        return self.value * (3 / size) if size else None
