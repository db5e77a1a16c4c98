"""What the station learns from a user's soundings: which paths there are, and whether they move."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from ..core.link import Link
from ..estimation import PathEstimator, Paths
from .basis import Basis, Matrix, Samples, Table, TermKinds, Vector, energy, power
from .grid import PathGrid
from .running_mean import Aligned, RunningMean
from .search_timer import SearchTimer

_DEVIATIONS = 6  # by which a sounding must fit worse than the last to be searched at once
NEW_SCENE = 0.08  # share of the channel that suddenly fits no known path
_MOST_AT_ONCE = 8  # paths that a search of the residual adds
_DETECTION = 6  # a candidate's energy over the noise's; the estimator has tested it already
_KEPT_SOUNDINGS = 16
_STILL_AFTER = 5, 64  # soundings without a change: at first, and after many false hopes


class Uplink:
    """Attributes:
    basis: Of the table of paths.
    unexplained: The share of the newest sounding that no path explains, beyond its noise.
    still: The channel has not changed for some soundings.
    disturbed: The newest sounding fitted the table clearly worse than the one before.
    change: The share by which it differed from the one before, beyond the noise; None at first.
    """

    def __init__(self, link: Link, grid: PathGrid, options: dict[str, Any]) -> None:
        self.estimator = PathEstimator(link, **options)
        most = min(self.estimator.options.max_paths, _MOST_AT_ONCE)
        self._residual_estimator = PathEstimator(link, **options | {"max_paths": most})
        self._kinds = TermKinds(link.uplink, grid)
        self._floor = 10 ** (-self.estimator.options.dynamic_range_db / 10)
        self.sounding: Samples | None = None
        self._paths: Paths | None = None
        self.disturbed = False
        self.forget()

    def forget(self) -> None:
        self.basis = Basis(self._kinds)
        self.history: deque[Vector] = deque(maxlen=_KEPT_SOUNDINGS)
        self.times: deque[float] = deque(maxlen=_KEPT_SOUNDINGS)
        self.noise = self.unexplained = self.signal = self._leftover = 0.0
        self.change: float | None = None
        self.still = False
        self._mean, self._timer = RunningMean(), SearchTimer()
        self._still_after = _STILL_AFTER[0]

    @property
    def steady_soundings(self) -> int:
        return self._mean.count

    def hear(
        self, sounding: Samples, time: float, room: int, least: float, tolerance: float
    ) -> bool:
        """Follows a sounding, and adds to the table. True if it is of a new scene.

        Args:
            room: The most paths that the table may have.
            least: A path must bring this share of the channel.
            tolerance: A change by this share does not count as motion.
        """
        coordinates, timing, total, explained = self._aligned(sounding)
        self.sounding, self._paths = sounding, None
        fresh = not self.history or (self.disturbed and self._is_new(total, total - explained))
        searched = fresh or self._timer.due(self.disturbed)
        if searched:
            if fresh:
                self.forget()
                paths, coordinates = self.paths(), np.zeros(0, complex)
            else:
                sounding = sounding * self._kinds.retimed(timing)[:, None]
                paths = self._residual_estimator.estimate(
                    sounding - self.basis.channel(coordinates)
                )
            size = len(coordinates)
            coordinates = self._extended(sounding, paths, coordinates, room, least)
            self._timer.searched(found=len(coordinates) > size)
            explained = energy(coordinates)
            # The estimator has just told this very sounding's noise from the rest.
            excess = max(total - explained - self.noise * self._kinds.cells, 0)
            self.unexplained = excess / (excess + explained) if excess else 0.0
        self.signal, self._leftover = explained, max(total - explained, 0)
        if explained:
            self._remember(coordinates, tolerance)
            self.times.append(time)
        return fresh

    def paths(self) -> Paths:
        """The estimator's paths of the newest sounding, found when they are first asked for."""
        if self._paths is None:
            assert self.sounding is not None
            self._paths = self.estimator.estimate(self.sounding)
        return self._paths

    def rebase(self, table: Table) -> None:
        basis = self.basis.with_table(table)
        if basis is not self.basis:
            self._move_to(basis, self.basis.transfer_to(basis))

    def _move_to(self, basis: Basis, transfer: Matrix) -> None:
        self.basis = basis
        self._mean.transfer(transfer)
        self.history = deque((transfer @ each for each in self.history), _KEPT_SOUNDINGS)

    def _aligned(self, sounding: Samples) -> Aligned:
        terms, whitening = self.basis.terms, self.basis.whitening
        found = self._mean.align(terms, whitening, sounding)
        if not math.isfinite(found.energy):
            raise ValueError("the sounding holds NaN or infinity on a usable tone")
        leftover = found.energy - found.explained
        margin = self._leftover * _DEVIATIONS / self._kinds.cells**0.5 + self._floor * found.energy
        self.disturbed = leftover > self._leftover + margin
        if self.disturbed:  # the strongest paths may have faded
            other = self._mean.align(terms, whitening, sounding, thorough=True)
            if other.energy - other.explained < (leftover + self._leftover) / 2:
                return other
        return found

    def _is_new(self, total: float, leftover: float) -> bool:
        """Whether a search from nothing explains clearly more than the table does."""
        if leftover - self._leftover < NEW_SCENE / 2 * (total - self._leftover):
            return False
        unfound = self.paths().residual_power * self._kinds.cells
        return leftover - unfound > NEW_SCENE * (total - unfound) + 2 * self.unexplained * total

    def _extended(
        self, sounding: Samples, paths: Paths, coordinates: Vector, room: int, least: float
    ) -> Vector:
        """Adds those of `paths` that are worth it, and gives the sounding's coordinates."""
        self.noise, table = paths.noise_variance, self.basis.table
        places = [
            each for each in dict.fromkeys(self._kinds.grid.places(paths)) if each not in table
        ]
        places = places[: max(room - len(table), 0)]
        if not places:
            return coordinates
        trial = self.basis.with_table(table + tuple(places))
        wider = trial.coordinates(sounding)
        brought = self._kinds.path_sums(power(wider))[len(table) :]
        noise = (_DETECTION + self._kinds.count) * self.noise
        kept = np.flatnonzero(brought > max(noise, max(least, self._floor) * energy(wider)))
        if not len(kept):
            return coordinates
        basis = trial.with_table(table + tuple(places[index] for index in kept))
        self._move_to(basis, np.eye(basis.size, self.basis.size, dtype=complex))
        return wider if basis is trial else basis.coordinates(sounding)

    def _remember(self, coordinates: Vector, tolerance: float) -> None:
        mean, noise = self._mean, self._leftover / max(self._kinds.cells - len(coordinates), 1)
        mean.add(coordinates, noise, tolerance * self.signal)
        self.change = mean.change / self.signal if self.history else None
        self.history.append(coordinates)
        if self.still and mean.count == 1:
            self._still_after = min(2 * self._still_after, _STILL_AFTER[1])
        self.still = mean.count >= self._still_after
