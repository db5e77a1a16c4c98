"""The station's learning of its chains from its users: see docs/theory/self-calibration.md."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration.blind import DEAD, GAIN, BlindCalibrator, Responses, size_of, turn, without_turn
from ..calibration.chain_track import ChainTrack
from ..core.link import SPEED_OF_LIGHT, Link
from .chain_report import from_fields
from .grid import PathGrid
from .messages import IGNORE, MEASURE, WATCH
from .session import Exchange, Session

_RX_INTERVAL = 8  # soundings, of all users together, between measurements that nothing calls for
_AFRESH_INTERVAL = 4  # of those measurements, between the ones that try other starts too
_RX_HEAD_START = 3  # measurements, after which the table of paths is good enough for the TX chains
_NEW_TABLE = 0.15  # rms change of the chains, from which on the paths are sought afresh


@dataclass(frozen=True)
class SelfCalibration:
    """How a station's learning of its chains stands.

    Attributes:
        converged: Successive measurements of the RX and of the TX chains agree.
        dead_rx, dead_tx: The antennas whose chains are over 14 dB weaker than the rest.
        jumps: How often the chains have changed at a stroke and been learnt again.
        absolute_angles: A user's direction has been given and taken in. Until then, angles are
            known only up to a common turn.
    """

    converged: bool
    dead_rx: tuple[int, ...]
    dead_tx: tuple[int, ...]
    jumps: int
    absolute_angles: bool


class ChainLearner:
    """All users' threads may call it."""

    def __init__(self, link: Link, grid: PathGrid) -> None:
        self._link, self._grid = link, grid
        self.rx, self.tx = ChainTrack(link.uplink), ChainTrack(link.downlink)
        self.generation = 0
        self._calibrator = BlindCalibrator(link)
        self._lock = threading.Lock()
        self._until_due = self._measurements = 0
        self._direction: tuple[Session, NDArray[np.float64]] | None = None
        self._absolute = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def converged(self) -> bool:
        return self.rx.converged and self.tx.converged

    @property
    def request(self) -> int:
        """What the users are to do about the TX chains."""
        if self.rx.count < _RX_HEAD_START and not self.tx.count:
            return IGNORE
        return WATCH if self.tx.converged and not self.tx.in_doubt else MEASURE

    def status(self) -> SelfCalibration:
        dead_rx, dead_tx = (
            tuple(np.flatnonzero(track.estimate[:, GAIN] < DEAD).tolist())
            for track in (self.rx, self.tx)
        )
        jumps = self.rx.jumps + self.tx.jumps
        return SelfCalibration(self.converged, dead_rx, dead_tx, jumps, self._absolute)

    def set_direction(self, session: Session, direction: NDArray[np.float64]) -> None:
        self._direction, self._absolute = (session, direction), False

    def hear(self, session: Session, applied: Responses) -> None:
        """Learns from the session's newest sounding, in which `applied` has been undone."""
        with self._lock:
            self._until_due -= 1
            unsure = not self.rx.converged or self.rx.in_doubt
            anchor = self._direction if self.converged else None
            anchoring = anchor is not None and anchor[0] is session
            sounding = session.uplink.sounding
            if sounding is None or not (
                unsure or anchoring or session.uplink.disturbed or self._until_due < 0
            ):
                return
            self._until_due, self._measurements = _RX_INTERVAL - 1, self._measurements + 1
            afresh = unsure or self._measurements % _AFRESH_INTERVAL == 0
            fit = self._calibrator.measure(lambda _: sounding, afresh)
            if not fit.usable:
                return
            if anchor and anchoring and not fit.restarted:
                self._turn(fit.paths.direction[0] - anchor[1])
                return
            responses = without_turn(fit.responses, self._grid.positions)
            if fit.restarted:
                responses = fit.responses
                if self.rx.count:
                    table = self._grid.delays(session.table)
                    responses = self._calibrator.turned_to(fit, *table)
            jumps = self.rx.jumps
            self._add(self.rx, applied, responses)
            if fit.restarted and (self.rx.jumps > jumps or self.rx.count == 1):
                self._absolute = False
                self.tx.question()

    def take_report(self, session: Session, exchange: Exchange) -> None:
        """Gathers the runs of a measurement of the TX chains, and learns from the whole."""
        if not exchange.extras or not exchange.extras.chain_fields:
            return
        _, first, run = exchange.extras
        if not first:
            session.chain_fields = exchange, []
        if not session.chain_fields:
            return
        start, fields = session.chain_fields
        session.chain_fields = (start, [*fields, *run]) if first == len(fields) else None
        if session.chain_fields and first + len(run) == 3 * self._link.antennas + 1:
            with self._lock:
                # A table from before a new generation may have had its angles turned otherwise.
                if start.sent.generation == self.generation:
                    self._add(self.tx, start.sent.learnt, from_fields([*fields, *run]))

    def _add(self, track: ChainTrack, applied: Any, responses: Responses) -> None:
        before, converged = track.applied, self.converged
        track.add(applied, responses)
        # Tables that were made during the learning hold paths that only its errors called for.
        settled = self.generation and self.converged and not converged
        if settled or size_of(track.difference(track.applied, before)) > _NEW_TABLE:
            self.generation += 1

    def _turn(self, error: NDArray[np.float64]) -> None:
        """Moves into the chains the amount by which every direction is off."""
        positions = self._link.array.positions
        lag = (positions - positions.mean(axis=0)) @ error / SPEED_OF_LIGHT
        for track, band in ((self.rx, self._link.uplink), (self.tx, self._link.downlink)):
            track.shift(turn(band, lag))
        self._direction, self._absolute = None, True
        self.generation += 1
