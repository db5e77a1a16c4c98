"""What a station does alike for one user and for several."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..calibration import Calibration, CalibrationSource
from ..core import limits
from ..core.checks import finite_number, whole_number
from ..core.link import Link
from ..core.metrics import decibels
from ..core.model import direction
from ..downlink import Reconstruction
from ..downlink.announcement import MAX_FEEDBACK_BYTES
from ..downlink.comb import regular_tones
from ..downlink.framing import BYTES
from ..downlink.plan import check_link
from ..downlink.reconstruction import with_verdict
from ..estimation.options import checked_options
from .basis import Basis, Samples, Table, TermKinds, Vector, energy
from .chains import Chains
from .grid import PathGrid
from .messages import Settings
from .pilot_fit import most_paths
from .pilots import Pilots, most_symbols
from .self_calibration import SelfCalibration
from .session import Exchange, Sent, Session

TYPE_1_SYMBOLS = 16  # at most for one user, and always for several
MOST_ERROR = 0.3  # share of the channel; a report that is further off than this is flagged
MOST_DIFFUSE = 0.1  # and so is one of a channel that has more than this outside any path


@dataclass(frozen=True, eq=False)
class SentPilots:
    """The pilots of one downlink burst.

    Attributes:
        symbols: How many OFDM symbols they take.
        symbol, subcarrier: [pilot], where each is sent.
        weights: [pilot, antenna] for the TX ports, calibration applied. None has over unit power.
        control_weights: [antenna], a beam that covers the user's paths, or None for a burst that
            should be heard everywhere.
    """

    symbols: int
    symbol: NDArray[np.int64]
    subcarrier: NDArray[np.int64]
    weights: Samples
    control_weights: Samples | None


class StationBase:
    def __init__(
        self,
        link: Link,
        pilot_type: int,
        comb: int,
        feedback_bits: int | None,
        self_calibrate: bool,
        calibration: CalibrationSource,
        options: dict[str, Any],
    ) -> None:
        check_link(link)
        if checked_options(link, options).method == "published":
            raise ValueError('the loops have no method "published"; plan_pilots has')
        self.link, self._options = link, options
        self.pilot_type, self.comb, self.feedback_bits = pilot_type, comb, feedback_bits
        self._kinds = TermKinds(link.downlink, PathGrid(link))
        self._chains = Chains(link, self._kinds.grid, bool(self_calibrate))
        self._chains.set(calibration)
        self._pilots = Pilots(link, self._kinds, 0, 1, ())

    @property
    def pilot_type(self) -> int:
        """1 sends several OFDM symbols of pilots, and 2 a single one."""
        return self._pilot_type

    @pilot_type.setter
    def pilot_type(self, value: int) -> None:
        self._pilot_type = whole_number("pilot_type", value, 1, 2)

    @property
    def comb(self) -> int:
        """One tone in this many carries a pilot."""
        return self._comb

    @comb.setter
    def comb(self, value: int) -> None:
        comb = whole_number("comb", value, 1, limits.MAX_SUBCARRIERS)
        self._comb = min(comb, self.link.downlink_subcarriers)
        self._most_symbols = most_symbols(self.link, self._comb)
        self._tones = len(regular_tones(self.link, self._comb))

    @property
    def feedback_bits(self) -> int | None:
        """A report takes at most `feedback_bits // 8 + 8` bytes. None or 0 sets no budget."""
        return self._feedback_bits

    @feedback_bits.setter
    def feedback_bits(self, value: int | None) -> None:
        unlimited = value is None or (value == 0 and not isinstance(value, bool))
        self._feedback_bits = None if unlimited else whole_number("feedback_bits", value, 16, 2**31)

    @property
    def calibration(self) -> Calibration | None:
        """The chains' responses that are in force, whether given or learnt."""
        return self._chains.calibration

    @property
    def self_calibration(self) -> SelfCalibration | None:
        """How the learning of the chains stands, or None without `self_calibrate`."""
        return self._chains.learner.status() if self._chains.learner else None

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """Takes a `Calibration`, its file, or None. The loop starts afresh."""
        self._chains.set(calibration)

    def _set_direction(self, session: Session, angle: float, elevation: float) -> None:
        if not self._chains.learner:
            raise ValueError("a direction is of use only with self_calibrate=True")
        angles = finite_number("angle", angle), finite_number("elevation", elevation)
        self._chains.learner.set_direction(session, direction(*angles))

    def _new_session(self) -> Session:
        return Session(self.link, self._kinds, self._options, calibrated=not self._chains.learner)

    def _hear(self, session: Session, h_uplink: ArrayLike, time: float, most: int) -> None:
        """`most` is the number of pilot symbols that there may be."""
        finite_number("time", time)
        sounding = session.uplink.estimator._checked(h_uplink).astype(np.complex64, copy=False)
        room = most_paths(self._kinds, most * self._tones)
        chains = self._chains
        if session.calibration != chains.generation:
            session.calibration = chains.generation
            session.uplink.forget()
        undo, applied = chains.receiving()
        session.hear(sounding if undo is None else sounding * undo, time, room, self._feedback_bits)
        if chains.learner and applied is not None:
            chains.learner.hear(session, applied)

    def _symbols_for_chains(self) -> int:
        """A symbol for each antenna tells the chains apart best."""
        return (
            1
            if self._pilot_type == 2
            else min(max(self.link.antennas, TYPE_1_SYMBOLS), self._most_symbols)
        )

    def _settings(self, symbols: int) -> Settings:
        return _settings(symbols, self._comb, self._feedback_bits)

    def _weights(self, symbols: int, beams: Table) -> tuple[Samples, Sent]:
        """The pilots for the TX ports, and how the chains were undone in them."""
        if self._pilots.key != (symbols, self._comb, beams):
            self._pilots = Pilots(self.link, self._kinds, symbols, self._comb, beams)
        return self._chains.for_ports(self._pilots)

    def _take_report(self, session: Session, report: bytes) -> int | None:
        if isinstance(report, BYTES) and not len(report):
            return None
        exchange = session.take_report(report)
        if exchange is None:
            return None
        if self._chains.learner:
            self._chains.learner.take_report(session, exchange)
        return exchange.sounding

    def _reconstruct(self, session: Session | None, sounding: int | None) -> Reconstruction:
        exchange = session.newest if session else None
        if sounding is not None:
            kept = reversed(session.exchanges.values()) if session else ()
            exchange = next(
                (each for each in kept if each.sounding == sounding and each.reading), None
            )
            if exchange is None:
                raise ValueError(f"no report on sounding {sounding} has come, or it is too old")
        if exchange is None or exchange.reading is None:
            return with_verdict(np.zeros(self.link.downlink.shape, np.complex64), 0.0, True)
        reading = exchange.reading
        csi = self._csi(exchange, reading.basis, reading.values, reading.error + reading.missing)
        csi.too_fast = session is not None and session.forecast.too_fast(0)
        return csi

    def _predict(self, session: Session | None, time: float) -> Reconstruction:
        time = finite_number("time", time)
        if session is None or session.newest is None or session.forecast.newest is None:
            held = self._reconstruct(session, None)  # of another scene, if there is any
            held.estimated_nmse_db, held.model_mismatch = (3.0 if held.any() else 0.0), True
            return held
        basis, values, error = session.predict(time)
        csi = self._csi(session.newest, basis, values, error)
        # CSI is two turnarounds and up to two periods old at its first use. Later it is just stale.
        soon = time - session.newest.time <= 2 * (self.link.turnaround + session.forecast.period)
        csi.too_fast = session.forecast.too_fast(error if soon else 0)
        return csi

    def _csi(
        self, exchange: Exchange, basis: Basis, values: Vector, error: float
    ) -> Reconstruction:
        reading = exchange.reading
        assert reading is not None
        channel = basis.channel(values)
        if exchange.sent.response is not None:
            channel *= exchange.sent.response
        total = reading.energy + reading.missing
        if not reading.error:
            return with_verdict(channel, 0.0, True)
        # What the uplink's paths leave unexplained, the downlink's leave too.
        diffuse = max(exchange.unexplained - reading.missing / total, 0)
        # A channel that is predicted to fade has the same error over less power.
        expected = total if values is reading.values else energy(values) + error
        poor = reading.error + reading.missing > MOST_ERROR * total
        mismatch = poor or diffuse > MOST_DIFFUSE or exchange.bent
        return with_verdict(channel, decibels(min(error / expected + diffuse, 2)), mismatch)


@lru_cache(maxsize=8)
def _settings(symbols: int, comb: int, feedback_bits: int | None) -> Settings:
    return Settings(symbols, comb, min((feedback_bits or 0) // 8, MAX_FEEDBACK_BYTES))
