"""All that the station knows of one user, in the frame of a calibrated array."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..calibration.blind import Responses
from ..core.bounded import BoundedDict
from ..core.link import Link
from ..downlink.framing import LOOP_REPORT
from .basis import Basis, Samples, Table, TermKinds, Vector, energy, power
from .forecast import Forecast, Reading
from .messages import EMPTY, IGNORE, WORTH_A_PATH, Codec, Extras, Request, Settings, State, variance
from .uplink import Uplink
from .wavefronts import WavefrontCheck

UNDER_WAY = 128  # soundings whose reports may still come
_PRUNING_INTERVAL = 16  # reports
_BITS_PER_PATH = 10  # of a budget; the uplink proposes no more paths than it can carry
_KEPT_DOWN_TO = 4  # times less than a new path must bring, so that none comes and goes as it fades
_CHANCE = 3  # noise variances that a false path keeps in a mean, as it was chosen for its noise
_UNRELATED = 0.5  # share by which a sounding differs from the last
_LEAST_EVIDENCE = 6  # reports that must have measured a path before it may go


class Sent(NamedTuple):
    """How the transmit chains were undone in one burst's pilots."""

    response: Samples | None = None  # takes the channel that the pilots sound to the TX ports'
    gain: float = 1.0  # by which the pilots were scaled, to keep within unit power
    learnt: Responses | None = None  # the part of `response` that was learnt
    generation: int = 0  # of the learning
    request: int = IGNORE


@dataclass(eq=False, slots=True)
class Exchange:
    """One sounding's announcement, and its report once that has come."""

    count: int
    sounding: int
    time: float  # of the pilots
    scene: int
    announcement: bytes
    base: State
    request: Request
    basis: Basis
    unexplained: float  # share of the uplink
    sent: Sent
    bent: bool = False  # its scene looked like one through uncalibrated chains
    reading: Reading | None = None
    extras: Extras | None = None


class Session:
    def __init__(
        self, link: Link, kinds: TermKinds, options: dict[str, Any], calibrated: bool
    ) -> None:
        """`calibrated` says that the array is meant to be so already."""
        self._wavefronts = WavefrontCheck(link) if calibrated else None
        self._kinds, self._period = kinds, link.sounding_period
        self.codec = Codec(link, kinds)
        self.uplink = Uplink(link, kinds.grid, options)
        self.most_paths = min(self.codec.most_paths, self.uplink.estimator.options.max_paths)
        self.exchanges: BoundedDict[int, Exchange] = BoundedDict(UNDER_WAY)
        self.newest: Exchange | None = None  # that was answered
        self._count = self.scene = self._failures = 0
        self._room = self.most_paths
        self.calibration: int = 0  # the generation that the table was made with
        self._bits = 0
        self.chain_fields: tuple[Exchange, list[int]] | None = None  # of a measurement under way
        self._time = math.nan
        self._intervals: deque[float] = deque(maxlen=8)  # in periods
        self.start_afresh()

    def start_afresh(self) -> None:
        self.scene += 1
        self.forecast: Forecast = Forecast(Basis(self._kinds), self._period)
        self._base, self._base_count = EMPTY, -1
        self.beams: Table = ()
        if self._wavefronts:
            self._wavefronts.forget()
        self._least = self._tolerance = 0.0
        self._until_pruning = _PRUNING_INTERVAL

    @property
    def table(self) -> Table:
        return self.uplink.basis.table

    def hear(self, sounding: Samples, time: float, room: int, bits: int | None) -> None:
        self._room = room = min(room, self.most_paths)
        if bits and not 0 < self._bits <= 2 * bits:  # even letting go of the gains would not fit
            self.uplink.forget()
            self._least = 0.0
        least, self._bits = self._least, bits or 0
        if bits and not least:  # until a report shows what the budget can carry
            least = 2.0 ** -min(bits / 8 + 3, 60)
        if bits:
            room = min(room, 1 + bits // _BITS_PER_PATH)
        fresh = self.uplink.hear(sounding, time, room, least, self._tolerance)
        if fresh:
            self.start_afresh()
        self._follow_period(time)
        if self._wavefronts:
            self._wavefronts.hear(self.uplink)

    def _follow_period(self, time: float) -> None:
        """The filter's Dopplers span one cycle a period, so it needs the one really kept."""
        interval, self._time = time - self._time, time
        if interval < 0:  # the clock has been set back
            self.forecast = Forecast(self.forecast.basis, self._period)
        elif interval > 0:
            self._intervals.append(interval / self._period)
            if not 0.7 < self._intervals[-1] < 1.4:
                usual = sorted(self._intervals)[len(self._intervals) // 4]
                if not 0.7 < usual < 1.4:
                    self._period *= usual
                    self._intervals.clear()
                    self.forecast.set_period(self._period)

    def predict(self, time: float) -> tuple[Basis, Vector, float]:
        return self.forecast.predict(time, self.uplink)

    def order_table(self) -> Table:
        """Puts the paths that the user has first and in its order, as an announcement needs."""
        table, theirs = self.table[: self._room], self._base.request.table
        if table != theirs:
            kept = set(table) & set(theirs)
            added = (each for each in table if each not in kept)
            table = (*(each for each in theirs if each in kept), *added)
        if table != self.table or table != self.forecast.basis.table:
            self._set_table(table)
        return table

    def can_keep_beams(self) -> bool:
        return self.beams == self._base.request.beams or self.beams == self.table[: len(self.beams)]

    def announce(self, sounding: int, time: float, settings: Settings, sent: Sent) -> Exchange:
        request = Request(settings, self.table, self.beams, self.uplink.still, sent.request)
        number = self._count % LOOP_REPORT.numbers
        exchange = Exchange(
            self._count,
            sounding,
            time,
            self.scene,
            self.codec.announcement(number, self._base, request),
            self._base,
            request,
            self.forecast.basis,
            self.uplink.unexplained,
            sent,
            bent=self._wavefronts is not None and self._wavefronts.bent,
        )
        self.exchanges.put(number, exchange)
        self._count += 1
        return exchange

    def take_report(self, report: bytes) -> Exchange | None:
        """The exchange that `report` completes, if it brings news."""
        number = LOOP_REPORT.sounding(report)
        exchange = self.exchanges.get(number)
        if exchange is None:
            return None
        report = bytes(report)
        if len(report) == LOOP_REPORT.least_bytes and report == self.codec.lost_report(
            number, exchange.announcement
        ):
            if exchange.count > self._base_count:
                self._base, self._base_count = EMPTY, exchange.count
            return None
        try:
            payload, digest = self.codec.open_report(report, exchange.announcement, exchange.base)
            if exchange.reading:
                return None
            state, exchange.extras = self.codec.read_report(
                payload, digest, exchange.base, exchange.request
            )
        except ValueError:
            self._failures += 1
            if self._failures > 1:  # the user may hold another state by the base's name
                self._base = EMPTY
            raise
        self._failures = 0
        exchange.reading = _reading(exchange, state)
        if self.newest is None or exchange.count > self.newest.count:
            self.newest = exchange
            if exchange.scene == self.scene:
                self._learn(exchange, exchange.reading, state)
        return exchange

    def _learn(self, exchange: Exchange, reading: Reading, state: State) -> None:
        if exchange.count > self._base_count:
            self._base, self._base_count = state, exchange.count
        total = reading.energy
        if total:
            least = WORTH_A_PATH * variance(state.levels.step) / exchange.sent.gain**2 / total
            self._least = (self._least**3 * least) ** 0.25 if self._least else least
            self._tolerance = max(reading.error / total / 30, 1e-5)
        found = len(reading.basis.table) - len(exchange.request.table)
        if found:
            self._adopt(reading, len(exchange.request.table))
        if self._wavefronts:
            # In a channel that has nothing in common with the last, every burst is news.
            changed = found > 1 or (
                (self.uplink.change or 0) > _UNRELATED and not self.forecast.follows
            )
            self._wavefronts.read(reading, changed)
            exchange.bent = self._wavefronts.bent
        before = self.forecast.newest
        if before is None or reading.time > before.time:
            self.forecast.add(reading)
        self._until_pruning -= 1
        if self._until_pruning <= 0:
            self._prune(total)

    def _adopt(self, reading: Reading, announced: int) -> None:
        """Takes the paths that the user found, unless the table has their like by now."""
        found = tuple(place for place in reading.basis.table[announced:] if place not in self.table)
        if self.table != reading.basis.table[:announced] and found:
            wider = self.forecast.basis.with_table(self.table + found)
            values = reading.basis.transfer_to(wider) @ reading.values
            brought = self._kinds.path_sums(power(values))[len(self.table) :]
            least = (4 + 2 * self._kinds.count) * reading.noise
            found = tuple(found[index] for index in np.flatnonzero(brought > least))
        table = (self.table + found)[: self._room]
        self._set_table(table, reading.basis)

    def _prune(self, total: float) -> None:
        """Drops the path that brings least, if it brings little in both bands."""
        self._until_pruning = _PRUNING_INTERVAL
        self._set_table(self.table)
        values, observed = self.forecast.history()
        reading, uplink = self.forecast.newest, self.uplink
        complete = observed.all(axis=1)
        if len(self.table) < 2 or complete.sum() < _LEAST_EVIDENCE or not (total and uplink.signal):
            return
        assert reading is not None
        terms = self._kinds.count
        recent = values[complete][-1:] if reading.averaged else values[complete]
        down = (
            self.forecast.basis.losses(recent)
            - (terms + _CHANCE * reading.averaged) * reading.noise
        ) / total
        up = (
            uplink.basis.losses(np.array(uplink.history)) - 2 * terms * uplink.noise
        ) / uplink.signal
        loss = np.maximum(down, up)
        weakest = int(loss.argmin())
        if loss[weakest] < self._least / _KEPT_DOWN_TO:
            self._set_table(self.table[:weakest] + self.table[weakest + 1 :])
            self._until_pruning = 2

    def _set_table(self, table: Table, like: Basis | None = None) -> None:
        self.uplink.rebase(table)
        if table != self.forecast.basis.table:
            self.forecast.rebase((like or self.forecast.basis).with_table(table))


def _reading(exchange: Exchange, state: State) -> Reading:
    gain, levels = exchange.sent.gain, state.levels
    values = state.values if gain == 1 else state.values / gain
    noise = (variance(levels.noise) + variance(levels.step) / 5) / gain**2
    return Reading(
        exchange.time,
        exchange.basis.with_table(state.request.table),
        values,
        energy(values),
        noise,
        noise * len(values.nonzero()[0]),
        variance(levels.missing) / gain**2,
        levels.averaged,
    )
