"""What the station learns from a user's soundings: which paths there are, and whether they move."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from ..core.link import Link
from ..estimation import PathEstimator, Paths
from .basis import GUIDES, Basis, Guide, Matrix, Samples, Table, TermKinds, Vector, energy, power
from .grid import PathGrid
from .running_mean import RunningMean

SEARCH_INTERVAL = 4  # soundings between searches, while nothing is found
NEW_SCENE = 0.08  # share of the channel that suddenly fits no known path
_MOST_AT_ONCE = 8  # paths that a search of the residual adds
_DETECTION = 6  # a candidate's energy over the noise's; the estimator has tested it already
_KEPT_SOUNDINGS = 16
_STILL_AFTER = 5, 64  # soundings without a change: at first, and after many false hopes


class Uplink:
    """Attributes:
    basis: Of the table of paths.
    unexplained: The share of the newest sounding that no path explains, beyond its noise.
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
        self.noise = self.unexplained = self.signal = self._leftover = 0.0
        self.change: float | None = None
        self._power, self._known = np.zeros(0), np.zeros(0, bool)
        self._mean: RunningMean | None = None
        self._until_search, self._still_after = 0, _STILL_AFTER[0]

    @property
    def still(self) -> bool:
        return self._mean is not None and self._mean.count >= self._still_after

    def hear(self, sounding: Samples, room: int, least: float, tolerance: float) -> bool:
        """Follows a sounding, and adds to the table. True if it is of a new scene.

        Args:
            room: The most paths that the table may have.
            least: A path must bring this share of the channel.
            tolerance: A change by this share does not count as motion.
        """
        weight, guides = self._kinds.timing_goal(self._power, self._known, self.noise)
        coordinates, timing, total = self._aligned(sounding, weight, guides)
        if not np.isfinite(total):
            raise ValueError("the sounding holds NaN or infinity on a usable tone")
        self.sounding, self._paths, leftover = sounding, None, total - energy(coordinates)
        usual = self._leftover * (1 + 6 / self._kinds.cells**0.5) + self._floor * total
        self.disturbed = leftover > usual
        if self.disturbed:
            self._until_search = 0
            other = self._aligned(
                sounding, weight, self._kinds.guides(self._power, 4 * GUIDES, evenly=True)
            )
            if total - energy(other[0]) < (leftover + self._leftover) / 2:
                coordinates, timing, _ = other
            leftover = total - energy(coordinates)
        fresh = not self.history
        if fresh or leftover - self._leftover > NEW_SCENE / 2 * (total - self._leftover):
            paths = self.paths()
            unfound = paths.residual_power * self._kinds.cells
            usual = 2 * self.unexplained * total
            fresh = fresh or leftover - unfound > NEW_SCENE * (total - unfound) + usual
            if fresh:
                self.forget()
                coordinates = self._extended(sounding, paths, np.zeros(0, complex), room, least)
                self._until_search = 1
            self.noise = paths.noise_variance
        self._until_search -= 1
        searched = self._until_search < 0
        if searched:
            retimed = sounding * self._kinds.retimed(timing)[:, None]
            paths = self._residual_estimator.estimate(retimed - self.basis.channel(coordinates))
            size = len(coordinates)
            coordinates = self._extended(retimed, paths, coordinates, room, least)
            self._until_search = SEARCH_INTERVAL - 1 if len(coordinates) == size else 0
        self._record(coordinates, total, tolerance, searched or fresh)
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
        shares = power(transfer)
        self._power, self._known = shares @ self._power, shares @ self._known > 0.999
        self.history = deque((transfer @ each for each in self.history), _KEPT_SOUNDINGS)
        if self._mean:
            counts = np.where(self._known, shares @ self._mean.counts, 0)
            self._mean.rebase(transfer @ self._mean.value, counts)

    def _aligned(
        self, sounding: Samples, weight: Any, guides: list[Guide]
    ) -> tuple[Vector, float, float]:
        reference = self._mean.reference() if self._mean and self._mean.count > 1 else None
        return self.basis.terms.align(sounding, self.basis.whitening, weight, reference, guides)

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

    def _record(self, coordinates: Vector, total: float, tolerance: float, searched: bool) -> None:
        self.signal = explained = energy(coordinates)
        self._leftover = max(total - explained, 0)
        if searched:  # the estimator has then told this very sounding's noise from the rest
            excess = max(self._leftover - self.noise * self._kinds.cells, 0)
            self.unexplained = excess / (excess + explained) if excess else 0.0
        if not explained:
            return
        noise = self._leftover / max(self._kinds.cells - len(coordinates), 1)
        powers, known = power(coordinates), self._known
        if self.history:
            last = self.history[-1]
            moved = powers @ known + energy(last) - 2 * abs(np.vdot(coordinates, last))
            self.change = max(moved - 2 * noise * len(last), 0) / explained
        self._power = np.where(known, self._power + 0.25 * (powers - self._power), powers)
        self._known = np.ones(len(powers), bool)
        self.history.append(coordinates)
        if not self._mean or self._mean.add(coordinates, noise, tolerance * explained) is None:
            if self.still:
                self._still_after = min(2 * self._still_after, _STILL_AFTER[1])
            self._mean = RunningMean(coordinates)
