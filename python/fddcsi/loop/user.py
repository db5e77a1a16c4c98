"""The user's end of the loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _loop  # type: ignore[attr-defined]
from ..core.bounded import BoundedDict
from ..core.link import Link
from ..downlink.plan import check_link
from .basis import GUIDES, Basis, Guide, Samples, Table, TermKinds, Vector, energy, power, unit_phasor
from .grid import PathGrid
from .messages import EMPTY, MAX_FOUND, NO_BASE, Codec, Levels, Request, State, level, variance
from .pilot_fit import PILOTS_PER_TERM, PathSearch, PilotFit, threshold
from .pilots import PilotLayout, Pilots, most_symbols
from .running_mean import RunningMean

KEPT_STATES = 160  # more than the station may have soundings under way
SEARCH_INTERVAL = 4  # soundings between searches, while nothing is found
_SEARCH_ROUNDS = 3

T = dict(step=1.5, change=1e-3, keep=3, hold=1, worth=4, allowance=0.7, astep=2.0)
_FINEST = 1e-6  # squared step over a coordinate's mean power, where there is no noise


class _Measurement(NamedTuple):
    """One burst's pilots, or the mean of several, at the table's timing."""

    fit: PilotFit
    received: Samples
    scores: Vector
    bursts: int = 1
    unexplained: float = 0.0  # in one pilot, beyond the noise, if that can be told

    @property
    def leftover(self) -> float:
        """What the fit leaves in one pilot."""
        total = energy(self.received)
        return max(total - energy(self.scores), 1e-6 * total) / self.fit.freedom


class UserLoop:
    """The user's end of a link that remembers: it answers each announcement with a report.

    Use one for each user, from one thread at a time. A new one may take over at any moment; the
    station then starts afresh.
    """

    def __init__(self, link: Link) -> None:
        check_link(link)
        self.link = link
        self._kinds = TermKinds(link.downlink, PathGrid(link))
        self._codec = Codec(link, self._kinds)
        self._states: BoundedDict[int, State] = BoundedDict(KEPT_STATES)
        self._pilots = Pilots(link, self._kinds, 0, 1, ())
        self._fit = PilotFit(Basis(self._kinds), self._pilots)
        self._search: PathSearch | None = None
        self._until_search, self._leftover = 0, 0.0
        self._mean: RunningMean | None = None
        self._mean_received = np.zeros(0, np.complex64)
        self._pilot_noise = 0.0

    def layout(self, announcement: bytes) -> PilotLayout | None:
        """Where the announced pilots lie, or None if that rests on something this end has missed.

        Raises ValueError if `announcement` is corrupt, of another version or for another link.
        """
        _, base, request = self._read(announcement)
        return None if base is None else self._pilots_of(request).layout

    def answer(self, announcement: bytes, received: ArrayLike) -> bytes:
        """The report on one burst. It is empty if the burst had no pilots.

        Args:
            received: [pilot], in the order of the plan and in any units. It is not looked at if
                `layout` is None; the report then asks the station to start afresh.
        """
        number, base, request = self._read(announcement)
        if base is None:
            return self._codec.lost_report(number, bytes(announcement))
        pilots = self._pilots_of(request)
        values = checked_pilots(received, pilots.count)
        if not pilots.count:
            return b""
        if base is EMPTY:
            self._until_search, self._mean = 0, None
        # Any units will do: the work is done near unit power, in single precision.
        scale = 2.0 ** np.frexp(abs(values).max())[1]
        measured = self._measure(base, request, pilots, (values / scale).astype("c8"), scale)
        payload, state = self._payload(base, request, measured, scale)
        report, state = self._codec.seal_report(number, bytes(announcement), base, payload, state)
        self._states.put(state.name, state)
        return report

    def _read(self, announcement: bytes) -> tuple[int, State | None, Request]:
        number, name, changes = self._codec.open_announcement(announcement)
        base = EMPTY if name == NO_BASE else self._states.get(name)
        if base is None:
            return number, None, Request()
        if base is not EMPTY:
            self._states.put(name, base)
        return number, base, self._codec.request(base, changes)

    def _pilots_of(self, request: Request) -> Pilots:
        symbols, comb, _ = request.settings
        if self._pilots.key != (symbols, comb, request.beams):
            if comb > self.link.downlink_subcarriers or symbols > most_symbols(self.link, comb):
                raise ValueError("the announcement's pilots do not fit this link")
            self._pilots = Pilots(self.link, self._kinds, symbols, comb, request.beams)
        return self._pilots

    def _measure(
        self, base: State, request: Request, pilots: Pilots, received: Samples, scale: float
    ) -> _Measurement:
        fit = self._refit(request, pilots)
        memory = self._codec.memory(base, request.table)
        past = np.maximum(memory[:, 4], memory[:, 0] ** 2 + memory[:, 1] ** 2)
        weight, guides = self._kinds.timing_goal(
            past, memory[:, 6] > 0, variance(base.levels.noise)
        )
        reference = self._mean.reference() if self._mean else None
        projection = fit.back_project(received)

        def aligned(guides: list[Guide]) -> tuple[_Measurement, float]:
            scores, timing, _ = fit.basis.terms.align(
                projection, fit.whitening, weight, reference, guides
            )
            return _Measurement(fit, received, scores), timing

        measured, timing = aligned(guides)
        leftover, usual = measured.leftover, self._leftover / scale**2
        if leftover > usual * (1 + 5 / fit.freedom**0.5):
            self._until_search = 0
            if base is not EMPTY:
                other = aligned(self._kinds.guides(past, 4 * GUIDES, 0.1))
                if other[0].leftover < (leftover + usual) / 2:
                    measured, timing = other
        self._until_search -= 1
        if request.still or self._until_search < 0:
            retimed = received * self._kinds.retimed(timing)[pilots.layout.subcarrier]
            measured = measured._replace(received=retimed)
        self._leftover = measured.leftover * scale**2
        if request.still:
            measured = self._average(measured, scale)
        if self._until_search < 0:
            measured = self._searched(measured, base, request, scale)
        return measured

    def _refit(self, request: Request, pilots: Pilots) -> PilotFit:
        fit = self._fit
        if fit.pilots is not pilots:
            fit, self._mean = PilotFit(fit.basis.with_table(request.table), pilots), None
        fit = fit.with_table(request.table)
        if not request.still:
            self._mean = None
        self._adopt(fit)
        return fit

    def _adopt(self, fit: PilotFit) -> None:
        if self._mean and fit is not self._fit:
            self._mean.rebase(fit.scores(self._mean_received) * self._mean_scale, self._mean.count)
        self._fit = fit

    def _average(self, burst: _Measurement, scale: float) -> _Measurement:
        noise, mean = burst.leftover * scale**2, self._mean
        # Scores of a mean lose little to the ridge, but the timing's Taylor step leaves -60 dB.
        tolerance = 1e-5 * energy(burst.scores) * scale**2
        rotation = mean.add(burst.scores * scale, noise, tolerance) if mean else None
        if not mean or rotation is None:
            self._mean = RunningMean(burst.scores * scale)
            self._mean_received, self._mean_scale = burst.received, scale
            return burst
        before = self._mean_received * np.float32(self._mean_scale / scale)
        news = burst.received * np.complex64(rotation) - before
        self._mean_received, self._mean_scale = before + news / np.float32(mean.count), scale
        noise = energy(news) / len(news) * (1 - 1 / mean.count) * scale**2
        self._pilot_noise += (noise - self._pilot_noise) / (mean.count - 1)
        averaged = _Measurement(burst.fit, self._mean_received, mean.value / scale, mean.count)
        averaged = averaged._replace(scores=burst.fit.scores(self._mean_received))
        return self._with_unexplained(averaged, scale)

    def _with_unexplained(self, measured: _Measurement, scale: float) -> _Measurement:
        if measured.bursts == 1:
            return measured
        noise = self._pilot_noise / scale**2 / measured.bursts
        return measured._replace(unexplained=max(measured.leftover - noise, 0))

    def _searched(
        self, measured: _Measurement, base: State, request: Request, scale: float
    ) -> _Measurement:
        fit, (_, comb, budget) = measured.fit, request.settings
        if not self._search or self._search.comb != comb:
            self._search = PathSearch(self.link, fit.pilots)
        most = min(
            len(request.table) + min(MAX_FOUND, budget // 12 if budget else MAX_FOUND),
            max(fit.pilots.count // PILOTS_PER_TERM // self._kinds.count, 1),
            self._codec.most_paths,
        )
        least = _FINEST * 10 * energy(fit.to_coordinates @ measured.scores)
        if base is not EMPTY:
            least = max(least, T["worth"] * variance(base.levels.step) / scale**2)
        for _ in range(_SEARCH_ROUNDS):
            room = most - len(fit.basis.table)
            wider = self._search.extend(fit, measured.received, room, least) if room > 0 else fit
            if wider.basis.size == fit.basis.size:
                break
            fit = wider
        if fit is measured.fit:
            self._until_search = SEARCH_INTERVAL - 1
            return measured
        self._until_search = 0
        self._adopt(fit)
        measured = measured._replace(fit=fit, scores=fit.scores(measured.received))
        return self._with_unexplained(measured, scale)

    def _payload(
        self, base: State, request: Request, measured: _Measurement, scale: float
    ) -> tuple[bytes, State]:
        fit, averaged = measured.fit, measured.bursts > 1
        table: Table = fit.basis.table
        memory = self._codec.memory(base, table)
        values = fit.to_coordinates @ measured.scores * scale
        pilot_noise = measured.leftover * scale**2
        noise = pilot_noise * fit.noise_gain

        # The phase is free, so it is chosen to leave the least to send.
        last = memory[:, :2].view(complex)[:, 0]
        overlap = abs(np.vdot(values, last))
        values *= unit_phasor(complex(np.vdot(values, _loop.expected_values(memory, averaged))))
        powers = power(values)
        total, known = float(powers.sum()), memory[:, 6] > 0
        change = max(powers @ known + energy(last) - 2 * overlap, 0)

        faint = powers < np.where(last, T["hold"] * noise, T["keep"] * noise)
        values[faint] = 0
        missing = max((powers - noise) @ faint, 0) + self._undetected(measured, powers, scale)
        size = max(len(values), 1)
        floor = T["astep" if averaged else "step"] * noise
        step = level(max(floor, T["change"] * change / size, _FINEST * total / size))
        found, budget = table[len(request.table) :], request.settings.budget
        while True:
            levels = Levels(step, level(noise), level(missing), averaged)
            payload, state = self._codec.report_payload(base, request, found, levels, values)
            excess = len(payload) - (budget + 3)
            if not budget or excess <= 0:
                return payload, state
            if variance(step) > 8 * total:
                return self._codec.report_payload(
                    base, request, (), levels, 0 * last[: len(request.table) * self._kinds.count]
                )
            step += 1 + 12 * excess // size

    def _undetected(
        self, measured: _Measurement, powers: NDArray[np.float64], scale: float
    ) -> float:
        """The likely energy of the paths that the table lacks."""
        fit = measured.fit
        per_pilot = scale**2 * fit.pilots.count / (fit.gain * fit.pilots.everywhere)
        # Paths are taken to be as many in each decibel below the threshold as just above it.
        least = threshold(fit.pilots.count, 1) * measured.leftover * per_pilot / fit.pilots.count
        least = max(least, 1e-300)
        near = least / np.maximum(self._kinds.path_sums(powers), least)
        likely = T["allowance"] * least * min(float(near.sum()), 3) * 0.3
        doubt = 3 * measured.leftover / fit.freedom**0.5
        return max(likely, (measured.unexplained - doubt) * per_pilot * fit.pilots.everywhere)


def checked_pilots(received: ArrayLike, count: int) -> NDArray:
    values = np.asarray(received)
    if values.dtype.kind not in "iufc":
        raise ValueError(f"received must hold complex numbers, not {values.dtype}")
    if values.shape != (count,):
        raise ValueError(
            f"received must have shape {(count,)}, one value for each pilot, not {values.shape}"
        )
    if not abs(values).max(initial=0) <= 1e36:
        raise ValueError("received holds NaN or infinity")
    return values
