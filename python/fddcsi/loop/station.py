"""The station's end of the loop, for one user."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..calibration import CalibrationSource
from ..core.checks import finite_number, whole_number
from ..core.link import Link
from ..downlink import Reconstruction
from ..downlink.plan import covering_beam
from ..estimation import Paths
from .basis import Samples
from .pilot_fit import PILOTS_PER_TERM
from .station_base import TYPE_1_SYMBOLS, SentPilots, StationBase

_ENOUGH_PILOTS = 1600  # at an SNR of 10 dB they measure a path 30 dB down to within a quarter
_LEAST_SYMBOLS = 4
_MOST_BEAMS = 16  # paths; more would spread the pilots' power no differently
_CONTROL_PATHS = 6


@dataclass(frozen=True, eq=False)
class LoopPlan(SentPilots):
    """A station's answer to one sounding: its pilots, and the announcement that goes with them.

    Attributes:
        sounding: The sounding's number.
        symbols: How many OFDM symbols the pilots take.
        symbol, subcarrier: [pilot], where each is sent.
        weights: [pilot, antenna] for the TX ports, calibration applied. None has over unit power.
        control_weights: [antenna], a beam that covers the user's paths, or None if none is known.
    """

    sounding: int
    announcement: bytes

    def to_bytes(self) -> bytes:
        """The announcement."""
        return self.announcement

    def __repr__(self) -> str:
        return (
            f"<LoopPlan of sounding {self.sounding}: {len(self.symbol)} pilots in "
            f"{self.symbols} symbols, announced in {len(self.announcement)} bytes>"
        )


class StationLoop(StationBase):
    """The station's end of a link that remembers: it follows one user, and predicts the downlink.

    Call `plan` with each sounding, send the plan, hand `take_report` whatever comes back, and ask
    `predict` for the moment at which the CSI is used. Use it from one thread at a time.

    Args:
        pilot_type: 1 sends several OFDM symbols of pilots, and 2 a single one.
        comb: One tone in this many carries a pilot.
        feedback_bits: A report takes at most `feedback_bits // 8 + 8` bytes. None sets no budget.
        self_calibrate: Learn the radio chains' responses from the soundings and reports.
        calibration: The chains' responses, or their file. With `self_calibrate`, the start.
        options: Any of `EstimatorOptions`.
    """

    def __init__(
        self,
        link: Link,
        pilot_type: int = 1,
        comb: int = 4,
        feedback_bits: int | None = None,
        self_calibrate: bool = False,
        *,
        calibration: CalibrationSource = None,
        **options: Any,
    ) -> None:
        super().__init__(
            link, pilot_type, comb, feedback_bits, self_calibrate, calibration, options
        )
        self._session = self._new_session()
        self._next_sounding = self._symbols = 0
        self._control: Samples | None = None
        self._aimed: tuple[Any, ...] = ()

    @property
    def paths(self) -> Paths | None:
        """The paths of the newest sounding. The estimator runs when they are asked for."""
        uplink = self._session.uplink
        return None if uplink.sounding is None else uplink.paths()

    def plan(
        self,
        h_uplink: ArrayLike,
        time: float,
        sounding: int | None = None,
        *,
        pilot_time: float | None = None,
    ) -> LoopPlan:
        """Hears a sounding, and plans the pilots that answer it.

        Args:
            h_uplink: [subcarrier, antenna], before calibration, with any timing, phase and scale.
            time: Of the sounding, in seconds from any fixed origin.
            sounding: A number for it; the one after the last unless given.
            pilot_time: When the pilots are sent; `time + link.turnaround` unless given.
        """
        if sounding is None:
            sounding = self._next_sounding
        sounding = whole_number("sounding", sounding, 0, 2**64 - 1)
        if pilot_time is not None:
            finite_number("pilot_time", pilot_time)
        session = self._session
        most = 1 if self.pilot_type == 2 else min(TYPE_1_SYMBOLS, self._most_symbols)
        self._hear(session, h_uplink, time, most)
        self._next_sounding = (sounding + 1) % 2**64
        aimed = session.order_table(), session.beams, most, self._comb, self._chains.learning
        if aimed != self._aimed or not session.can_keep_beams():
            self._aim(most)
            self._aimed = aimed

        weights, sent = self._weights(self._symbols, session.beams)
        moment = time + self.link.turnaround if pilot_time is None else pilot_time
        exchange = session.announce(sounding, moment, self._settings(self._symbols), sent)
        layout = self._pilots.layout
        where = layout.symbols, layout.symbol, layout.subcarrier
        return LoopPlan(*where, weights, self._control, sounding, exchange.announcement)

    def take_report(self, report: bytes) -> int | None:
        """Takes a report, which may be late or repeated, and gives the sounding that it answers.

        That is None if it brings no new CSI. A corrupt or foreign report raises ValueError.
        """
        return self._take_report(self._session, report)

    def reconstruct(self, sounding: int | None = None) -> Reconstruction:
        """The downlink as it was during one sounding's pilots; by default the newest answered."""
        return self._reconstruct(self._session, sounding)

    def predict(self, time: float) -> Reconstruction:
        """The downlink at any time, with the error expected then. Zeros, flagged, at first."""
        return self._predict(self._session, time)

    def set_direction(self, angle: float, elevation: float = 0.0) -> None:
        """Tells self-calibration from where the user's strongest path arrives now, in radians.

        Without it, angles are known only up to a common turn.
        """
        self._set_direction(self._session, angle, elevation)

    def _aim(self, most: int) -> None:
        """New pilots cost both ends work and a still user its mean, so they change seldom."""
        session, table = self._session, self._session.table
        if self._chains.learning:
            session.beams, self._control = (), None
            self._symbols = self._symbols_for_chains()
            return
        least = min(max(math.ceil(_ENOUGH_PILOTS / self._tones), _LEAST_SYMBOLS), most)
        wanted = min(max(len(table) // 2, least), most)
        unaimed = min(len(table), _MOST_BEAMS) - len(set(session.beams) & set(table))
        outgrown = unaimed > len(session.beams) // 2 and not session.uplink.still
        if outgrown or not session.beams or not session.can_keep_beams():
            session.beams, self._symbols = table[:_MOST_BEAMS], wanted
            self._control = self._control_beam()
        elif not least <= self._symbols <= most:
            self._symbols = wanted
        needed = math.ceil(PILOTS_PER_TERM * len(table) * self._kinds.count / self._tones)
        self._symbols = max(self._symbols, min(needed, most))

    def _control_beam(self) -> Samples | None:
        kinds, uplink = self._kinds, self._session.uplink
        if not uplink.history:
            return None
        worth = abs(uplink.history[-1]).reshape(-1, kinds.count)[:, kinds.plane]
        steering = np.exp(
            -2j * np.pi * kinds.band.carrier * kinds.grid.delays(uplink.basis.table)[1]
        )
        steering = (steering[:, None] * (kinds.across[kinds.plane] > 0)).reshape(worth.size, -1)
        strongest = np.argsort(-worth.ravel())[:_CONTROL_PATHS]
        beam = covering_beam(steering[strongest], worth.ravel()[strongest] / worth.max())
        undo = self._chains.undo_tx
        if undo is not None:
            beam = beam * undo[len(undo) // 2 - 1]
        return (beam / np.linalg.norm(beam)).astype(np.complex64)
