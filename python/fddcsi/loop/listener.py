"""What the user makes of the pilots: their timing, their mean, and the paths that they add."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.link import Link
from .basis import GUIDES, Basis, Guide, Samples, TermKinds, Vector, energy
from .messages import EMPTY, MAX_FOUND, Codec, Request, State, past_powers, reported, variance
from .pilot_fit import PILOTS_PER_TERM, PathSearch, PilotFit
from .pilots import Pilots
from .running_mean import RunningMean

SEARCH_INTERVAL = 4  # soundings between searches, while nothing is found
_SEARCH_ROUNDS = 3
_DEVIATIONS = 5  # by which a burst must fit worse than the last to be searched at once
_BYTES_PER_FOUND_PATH = 12  # of a budget, so that its place takes no more than a third
_PRECISION = 1e-6  # share of the pilots' energy; single precision leaves this much
_FAINTEST = 1e-5  # share of the channel; weaker paths are not sought
T = dict(worth=4)


class Heard:
    """One burst's pilots, or the mean of several, and their fit.

    Attributes:
        unit: What the values are to be multiplied by. The work is done near unit power.
        leftover: What the fit leaves in one pilot.
        noise: The noise in one pilot, if a mean tells it from the paths that the table lacks.
    """

    def __init__(
        self, fit: PilotFit, samples: Samples, scores: Vector, unit: float, timing: float = 0.0
    ) -> None:
        self.fit, self.scores, self.unit = fit, scores, unit
        self._samples, self._timing = samples, timing
        total = energy(samples)
        self.leftover = max(total - energy(scores), _PRECISION * total) / fit.freedom
        self.noise: float | None = None

    @cached_property
    def received(self) -> Samples:
        """[pilot], at the table's timing."""
        if not self._timing:
            return self._samples
        pilots = self.fit.pilots
        turn = self.fit.basis.kinds.retimed(self._timing, pilots.tones)
        return (self._samples.reshape(-1, len(turn)) * turn).ravel()

    def with_fit(self, fit: PilotFit) -> Heard:
        heard = Heard(fit, self.received, fit.scores(self.received), self.unit)
        heard.noise = self.noise
        return heard


class Listener:
    """Attributes:
    disturbed: The newest burst fitted the table clearly worse than the one before.
    """

    def __init__(self, link: Link, codec: Codec, pilots: Pilots, kinds: TermKinds) -> None:
        self._link, self._codec, self._kinds = link, codec, kinds
        self._fit = PilotFit(Basis(kinds), pilots)
        self._search: PathSearch | None = None
        self._until_search, self._leftover, self._unit = 0, 0.0, 1.0
        self._mean: RunningMean | None = None
        self._mean_received = np.zeros(0, np.complex64)
        self._noise = 0.0
        self.disturbed = False

    def hear(self, base: State, request: Request, pilots: Pilots, values: NDArray[Any]) -> Heard:
        peak = float(abs(values).max())
        if base is EMPTY or not 1e-6 < peak / self._unit < 1e6:
            self._unit, self._mean, self._leftover = peak or 1.0, None, 0.0
        self._refit(request, pilots)
        heard = self._aligned(base, request, (values / self._unit).astype("c8", copy=False))
        if request.still:
            heard = self._averaged(heard)
        self._until_search = -1 if self.disturbed else self._until_search - 1
        return self._searched(heard, base, request) if self._until_search < 0 else heard

    def _refit(self, request: Request, pilots: Pilots) -> None:
        fit = self._fit
        if fit.pilots is not pilots:
            fit, self._mean = PilotFit(fit.basis.with_table(request.table), pilots), None
        if not request.still:
            self._mean = None
        self._adopt(fit.with_table(request.table))

    def _adopt(self, fit: PilotFit) -> None:
        if self._mean and fit is not self._fit:
            self._mean.rebase(fit.scores(self._mean_received), self._mean.count)
        self._fit = fit

    def _aligned(self, base: State, request: Request, received: Samples) -> Heard:
        fit, memory = self._fit, self._codec.memory(base, request.table)
        past, noise = past_powers(memory), variance(base.levels.noise)
        weight, guides = self._kinds.timing_goal(past, reported(memory), noise)
        reference = self._mean.reference() if self._mean else None
        projection = fit.pilots.back_project(received)

        def by(guides: list[Guide]) -> Heard:
            terms = fit.basis.terms
            scores, timing, _ = terms.align(projection, fit.whitening, weight, reference, guides)
            return Heard(fit, received, scores, self._unit, timing)

        heard, usual = by(guides), self._leftover
        self.disturbed = heard.leftover > usual * (1 + _DEVIATIONS / fit.freedom**0.5)
        if self.disturbed and base is not EMPTY:  # the guides may have faded
            other = by(self._kinds.guides(past, 4 * GUIDES, evenly=True))
            if other.leftover < (heard.leftover + usual) / 2:
                heard = other
        self._leftover = heard.leftover
        return heard

    def _averaged(self, burst: Heard) -> Heard:
        mean, tolerance = self._mean, _FAINTEST * energy(burst.scores)
        rotation = mean.add(burst.scores, burst.leftover, tolerance) if mean else None
        if not mean or rotation is None:
            self._mean, self._mean_received = RunningMean(burst.scores), burst.received
            return burst
        news = burst.received * np.complex64(rotation) - self._mean_received
        self._mean_received = self._mean_received + news / np.float32(mean.count)
        noise = energy(news) / len(news) * (1 - 1 / mean.count)
        self._noise += (noise - self._noise) / (mean.count - 1)
        heard = Heard(
            burst.fit, self._mean_received, burst.fit.scores(self._mean_received), self._unit
        )
        heard.noise = self._noise / mean.count
        return heard

    def _searched(self, heard: Heard, base: State, request: Request) -> Heard:
        fit, (_, comb, budget) = heard.fit, request.settings
        if not self._search or self._search.comb != comb:
            self._search = PathSearch(self._link, fit.pilots)
        affordable = budget // _BYTES_PER_FOUND_PATH if budget else MAX_FOUND
        most = min(
            len(request.table) + min(MAX_FOUND, affordable),
            max(fit.pilots.count // PILOTS_PER_TERM // self._kinds.count, 1),
            self._codec.most_paths,
        )
        least = _FAINTEST * energy(fit.to_coordinates @ heard.scores)
        if base is not EMPTY:
            least = max(least, T["worth"] * variance(base.levels.step) / self._unit**2)
        for _ in range(_SEARCH_ROUNDS):
            room = most - len(fit.basis.table)
            wider = self._search.extend(fit, heard.received, room, least) if room > 0 else fit
            if wider.basis.size == fit.basis.size:
                break
            fit = wider
        if fit is heard.fit:
            self._until_search = SEARCH_INTERVAL - 1
            return heard
        self._until_search = 0
        self._adopt(fit)
        return heard.with_fit(fit)
