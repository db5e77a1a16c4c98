"""The user's measurement of the station's transmit chains, and its fields in a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..calibration.blind import BEND, BlindCalibrator, Responses, size_of, without_turn
from ..core.link import Link
from .basis import Samples
from .grid import PathGrid
from .listener import Heard
from .messages import IGNORE, MEASURE, Request

WATCH_INTERVAL = 16  # soundings between two measurements that nothing calls for
_WORTH_TELLING = 0.1  # out of turn: rms error of the chains, in nepers and radians
_STEP, _BEND_STEP = 1 / 32, 1 / 256
_BYTES_PER_FIELD = 2  # of a budget, so that the chains take about half of it


def to_fields(responses: Responses) -> list[int]:
    scaled = [*responses[:, :BEND].ravel() / _STEP, responses[0, BEND] / _BEND_STEP]
    return [round(each) for each in scaled]


def from_fields(fields: Sequence[int]) -> Responses:
    own = np.reshape(fields[:-1], (-1, BEND)) * _STEP
    return np.clip(np.column_stack([own, np.full(len(own), fields[-1] * _BEND_STEP)]), -8, 8)


class ChainReporter:
    def __init__(self, link: Link, grid: PathGrid) -> None:
        self._link, self._grid = link, grid
        self._calibrator: tuple[tuple[int, int], BlindCalibrator] | None = None
        self._fields: list[int] = []
        self._sent = self._until_due = 0

    def next_run(self, request: Request, heard: Heard, disturbed: bool) -> tuple[int, list[int]]:
        """The fields for this report, and the place of the first. A budget spreads them out."""
        if request.chains == IGNORE:
            return 0, []
        self._until_due -= 1
        due = request.chains == MEASURE or self._until_due < 0
        if (due or disturbed) and self._sent >= len(self._fields):
            self._fields, self._sent = self._measure(request, heard, due), 0
            if self._fields or due:
                self._until_due = WATCH_INTERVAL - 1
        first, budget = self._sent, request.settings.budget
        self._sent += max(budget // _BYTES_PER_FIELD, 1) if budget else len(self._fields)
        run = self._fields[first : self._sent]
        return (first if run else 0), run

    def _measure(self, request: Request, heard: Heard, due: bool) -> list[int]:
        pilots = heard.fit.pilots
        if not self._calibrator or self._calibrator[0] != pilots.tones_key:
            self._calibrator = pilots.tones_key, BlindCalibrator(pilots.as_uplink(self._link))
        calibrator, learning = self._calibrator[1], request.chains == MEASURE

        def observe(guess: Samples | None) -> Samples:
            """With fewer symbols than antennas, the guess stands in for what was not sounded."""
            if guess is None:
                return pilots.as_channel(pilots.back_project(heard.received))
            left = heard.received - pilots.through(guess)
            return guess + pilots.as_channel(pilots.back_project(left))

        fit = calibrator.measure(observe, afresh=learning)
        if not fit.usable:
            return []
        if learning:
            return to_fields(calibrator.turned_to(fit, *self._grid.delays(request.table)))
        responses = without_turn(fit.responses, self._grid.positions)
        return to_fields(responses) if due or size_of(responses) > _WORTH_TELLING else []
