"""The user's least-squares fit of a table's terms to the pilots, and its search for more paths."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.link import Link
from ..estimation import PathEstimator
from .basis import (
    RIDGE,
    Basis,
    Matrix,
    Powers,
    Samples,
    Table,
    TermKinds,
    Vector,
    energy,
    lower_inverse,
    power,
)
from .grid import Place
from .messages import MAX_FOUND
from .pilots import Pilots

_CROWDED = 0.08  # terms for a pilot, from which on least squares loses a third of a decibel
_PRIOR_ROUNDS = 3
# A term's prior is its power less this many of its variances, plus this share of one.
_PRIOR_MARGIN, _PRIOR_FLOOR = 1.5, 0.1
_CANDIDATE_RATE = 0.5  # of false alarms from the estimator, whose paths are tested again here
_MARGIN = 5  # nepers by which a new path must be likelier than a false one
_PER_TERM = 1.2  # noise variances that each of its terms catches by chance, and a little more
PILOTS_PER_TERM = 2  # with fewer, least squares more than doubles the noise


class PilotFit:
    """With Φ what the pilots make of the terms and CCᴴ = ΦᴴΦ + λI, pilots y score C⁻¹Φᴴy.

    The scores are as noisy as one pilot each, and their energy is what the fit explains.
    """

    def __init__(self, basis: Basis, pilots: Pilots, earlier: PilotFit | None = None) -> None:
        """`earlier` is a fit of the same pilots, whose work is reused."""
        self.basis, self.pilots = basis, pilots
        self.gain = pilots.count / basis.kinds.cells  # of a term, with no beam on it
        # Of the earlier fit, the paths that open this table are kept.
        index = {place: row for row, place in enumerate(earlier.basis.table if earlier else ())}
        kept = list(itertools.takewhile(index.__contains__, basis.table))
        rows = basis.kinds.rows([index[place] for place in kept])
        added = self.observed(basis.table[len(kept) :])
        self._heard: Samples = np.concatenate([earlier._heard[rows], added]) if earlier else added
        self._gram: Matrix = np.empty((basis.size, basis.size), complex)
        if earlier:
            self._gram[: len(rows), : len(rows)] = earlier._gram[rows[:, None], rows]
        self._gram[len(rows) :] = cross = added.conj() @ self._heard.T
        self._gram[:, len(rows) :] = cross.conj().T
        self.whitening: Matrix = lower_inverse(np.linalg.cholesky(self._with_ridge(self._gram)))
        self.detectable = threshold(pilots.count + 1, 1)  # about the weakest that a search finds
        self.crowded = basis.size > _CROWDED * pilots.count
        self.freedom: int = max(pilots.count - basis.size, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "terms"}

    @cached_property
    def terms(self) -> Any:
        return self.basis.kinds.pilot_terms(self.pilots.layout.subcarrier, self._heard)

    @cached_property
    def to_coordinates(self) -> Matrix:
        """The matrix that takes scores to the channel's coordinates."""
        return (self.whitening @ self.basis.factor).conj().T

    @cached_property
    def _covariance(self) -> Matrix:
        """Of the coordinates, over a pilot's noise."""
        return self.to_coordinates @ self.to_coordinates.conj().T

    @cached_property
    def _noise_gains(self) -> Powers:
        return power(self.to_coordinates).sum(axis=1)

    def coordinates(self, scores: Vector, noise: float) -> tuple[Vector, Powers]:
        """Their least-squares estimates and variances, given the `noise` in one pilot."""
        return self.to_coordinates.dot(scores), noise * self._noise_gains

    def coordinates_with_prior(
        self, scores: Vector, noise: float, past: Powers
    ) -> tuple[Vector, Powers]:
        """With few pilots for a term, the terms disturb each other. Most are nearly empty, though,
        so each is estimated with a learnt prior on all the others, which leaves it unbiased."""
        values, variances = self.coordinates(scores, noise)
        plain = values
        for _ in range(_PRIOR_ROUNDS):
            prior = (
                np.maximum(power(values) - _PRIOR_MARGIN * variances, past / 2)
                + _PRIOR_FLOOR * variances
            )
            precision = np.linalg.inv(noise * self._covariance + np.diag(prior))
            own = precision.diagonal().real
            values, variances = precision @ plain / own, np.maximum(1 / own - prior, 1e-6 * prior)
        return values, variances

    def scores(self, received: Samples) -> Vector:
        return self.whitening @ (self._heard @ received.conj()).conj()

    def fitted(self, scores: Vector) -> Samples:
        """[pilot]"""
        return (scores.conj() @ self.whitening).conj().astype(np.complex64) @ self._heard

    def with_table(self, table: Table) -> PilotFit:
        if table == self.basis.table:
            return self
        return PilotFit(self.basis.with_table(table), self.pilots, self)

    def further_scores(self, places: Sequence[Place], residual: Samples) -> Vector:
        """What the terms of more paths would score, in what this fit leaves."""
        added = self.observed(places)
        shared = (added.conj() @ self._heard.T) @ self.whitening.conj().T
        own = self._with_ridge((added.conj() @ added.T).astype(complex)) - shared @ shared.conj().T
        return np.linalg.solve(np.linalg.cholesky(own), added.conj() @ residual)

    def observed(self, places: Sequence[Place]) -> Samples:
        """[term, pilot]: Φ for these paths."""
        kinds, tones = self.basis.kinds, self.pilots.layout.subcarrier
        across = (kinds.across / kinds.across[kinds.plane].sum(axis=0)).astype(np.complex64)
        heard = np.empty((len(places), kinds.count, len(tones)), np.complex64)
        for rows, place in zip(heard, places, strict=True):
            wave = kinds.terms([place]).synthesise(kinds.plane)
            rows[:] = across @ (self.pilots.weights * wave[tones]).T
        heard[:, kinds.sloped] *= kinds.ramp[tones]
        return heard.reshape(len(places) * kinds.count, len(tones))

    def _with_ridge(self, gram: Matrix) -> Matrix:
        return gram + np.diag(RIDGE * np.maximum(gram.diagonal().real / 4, self.gain))


class PathSearch:
    """Finds the paths that the downlink has and the table lacks, in what a fit leaves."""

    def __init__(self, link: Link, pilots: Pilots) -> None:
        self.tones_key = pilots.tones_key
        heard = pilots.as_uplink(link)
        self._estimator = PathEstimator(
            heard, max_paths=MAX_FOUND, false_alarm_rate=_CANDIDATE_RATE
        )

    def extend(self, fit: PilotFit, received: Samples, room: int, least: float) -> PilotFit:
        """Adds up to `room` paths, each of which brings the channel more energy than `least`."""
        kinds, pilots, table = fit.basis.kinds, fit.pilots, fit.basis.table
        residual = received - fit.fitted(fit.scores(received))
        projection = pilots.back_project(residual)
        # The beams favour the known directions: a search with them is the keener there, and one
        # without them elsewhere.
        views = [pilots.as_channel(projection), *[projection] * (pilots.everywhere < 1)]
        found = [
            each for view in views for each in kinds.grid.places(self._estimator.estimate(view))
        ]
        places = [place for place in dict.fromkeys(found) if place not in table]
        places = places[: max(room, min(MAX_FOUND, fit.freedom // 4 // kinds.count))]
        if not places:
            return fit
        # Each is tested against what it and those before it leave, as if the rest were noise.
        heard = kinds.path_sums(power(fit.further_scores(places, residual)))
        freedom = np.maximum(fit.freedom - kinds.count * np.arange(1, len(places) + 1), 1)
        noise = np.maximum(energy(residual) - np.cumsum(heard), 0) / freedom
        needed = [threshold(kinds.grid.rivals(place, table), kinds.count) for place in places]
        places = [places[index] for index in np.flatnonzero(heard > noise * needed)[:room]]
        if not places:
            return fit
        trial = fit.with_table(table + tuple(places))
        brought = kinds.path_sums(power(trial.to_coordinates @ trial.scores(received)))[
            len(table) :
        ]
        return trial.with_table(table + tuple(itertools.compress(places, brought > least)))


def most_paths(kinds: TermKinds, pilots: int) -> int:
    """That so many pilots can measure. No more tell anything apart than the channel has values."""
    return max(min(pilots, kinds.cells) // PILOTS_PER_TERM // kinds.count, 1)


def threshold(cells: float, terms: int) -> float:
    """The energy over the noise's that a path's terms seldom reach by chance in so many cells."""
    return math.log(cells) + _MARGIN + _PER_TERM * terms
