"""The responses of the station's radio chains, as the loop applies them."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from ..calibration import Calibration, CalibrationSource, resolve_calibration
from ..calibration.blind import DEAD, Responses
from ..core.link import Link
from .basis import Samples
from .grid import PathGrid
from .messages import IGNORE
from .pilots import Pilots
from .self_calibration import ChainLearner
from .session import Sent

_AS_THEY_ARE = Sent()


class Chains:
    """A given calibration, times whatever has been learnt since."""

    def __init__(self, link: Link, grid: PathGrid, self_calibrate: bool) -> None:
        self._link, self._grid, self._self_calibrate = link, grid, self_calibrate
        self._generation = 0
        self.learner: ChainLearner | None = None

    def set(self, source: CalibrationSource) -> None:
        given = resolve_calibration(source, self._link)
        if given and given.tx is None and not self._self_calibrate:
            raise ValueError("the calibration has no TX chains: it is for a receive-only station")
        self._generation, self._given = self.generation + 1, given
        self.learner = ChainLearner(self._link, self._grid) if self._self_calibrate else None
        self._in_force: _InForce | None = None
        self._weights: tuple[Pilots, _InForce, Samples, float] | None = None

    @property
    def generation(self) -> int:
        """Rises when the chains change so much that a table of paths is of no more use."""
        return self._generation + (self.learner.generation if self.learner else 0)

    @property
    def learning(self) -> bool:
        return self.learner is not None and not self.learner.converged

    @property
    def calibration(self) -> Calibration | None:
        return self._current().calibration

    def receiving(self) -> tuple[Samples | None, Responses | None]:
        """What undoes the RX chains, or None for an ideal array, and the part that was learnt."""
        current = self._current()
        return current.undo_rx, current.learnt[0]

    @property
    def undo_tx(self) -> Samples | None:
        return self._current().undo_tx

    def for_ports(self, pilots: Pilots) -> tuple[Samples, Sent]:
        current, learner = self._current(), self.learner
        if current.calibration is None:
            return pilots.weights, _AS_THEY_ARE
        generation, request = (learner.generation, learner.request) if learner else (0, IGNORE)
        weights, gain = pilots.weights, 1.0
        if current.undo_tx is not None and pilots.count:
            if (
                self._weights is None
                or self._weights[0] is not pilots
                or self._weights[1] is not current
            ):
                weights = weights * current.undo_tx[pilots.layout.subcarrier]
                gain = 1 / float(np.linalg.norm(weights, axis=1).max())
                self._weights = pilots, current, weights * np.float32(gain), gain
            weights, gain = self._weights[2:]
        return weights, Sent(current.tx, gain, current.learnt[1], generation, request)

    def _current(self) -> _InForce:
        learner, current = self.learner, self._in_force
        learnt = (learner.rx.applied, learner.tx.applied) if learner else (None, None)
        if (
            current is None
            or learnt[0] is not current.learnt[0]
            or learnt[1] is not current.learnt[1]
        ):
            calibration = self._with_learnt(learner) if learner else self._given
            rx, tx = (calibration.rx, calibration.tx) if calibration else (None, None)
            tx = None if tx is None else np.nan_to_num(tx, nan=1)
            current = self._in_force = _InForce(learnt, calibration, _undo(rx), _undo(tx), tx)
        return current

    def _with_learnt(self, learner: ChainLearner) -> Calibration:
        link, given = self._link, self._given
        rx, tx = learner.rx.response(), learner.tx.response()
        time = datetime.now(timezone.utc).isoformat(timespec="seconds")
        if given:
            tx = tx if given.tx is None else tx * given.tx
            return replace(given, rx=rx * given.rx, tx=tx, time=time)
        return Calibration(
            rx=rx,
            tx=tx,
            uplink_carrier=link.uplink_carrier,
            downlink_carrier=link.downlink_carrier,
            subcarrier_spacing=link.subcarrier_spacing,
            sample_rate=link.sample_rate,
            time=time,
        )


class _InForce(NamedTuple):
    learnt: tuple[Responses | None, Responses | None]
    calibration: Calibration | None
    undo_rx: Samples | None
    undo_tx: Samples | None
    tx: Samples | None


def _undo(chains: Samples | None) -> Samples | None:
    """Leaves alone the tones that were not measured, and dead chains, which hold only noise."""
    if chains is None:
        return None
    chains = np.nan_to_num(chains, nan=1)
    level = np.median(abs(chains), axis=0)
    typical = np.median(level)
    return (1 / np.where(level < np.exp(DEAD) * typical, typical, chains)).astype(np.complex64)
