"""The station's end of the loop for several users, whom one burst of pilots serves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..calibration import CalibrationSource
from ..core.checks import finite_number, whole_number
from ..core.link import Link
from ..downlink import Reconstruction
from .session import Session
from .station_base import TYPE_1_SYMBOLS, SentPilots, StationBase

MAX_USERS = 16


@dataclass(frozen=True, eq=False)
class SharedPlan(SentPilots):
    """One burst of pilots for all users, and the announcement for each.

    Attributes:
        symbols: How many OFDM symbols the pilots take.
        symbol, subcarrier: [pilot], where each is sent.
        weights: [pilot, antenna] for the TX ports, calibration applied. None has over unit power.
        control_weights: None, since the burst should be heard everywhere.
        announcements: By user, for those heard since the plan before.
    """

    announcements: dict[int, bytes]

    def __repr__(self) -> str:
        return f"<SharedPlan: {self.symbols} symbols for users {sorted(self.announcements)}>"


class MultiUserLoop(StationBase):
    """A `StationLoop` for up to 16 users, numbered from 0, each with a `UserLoop` of its own.

    The pilots go in all directions, so their number does not grow with the users. The arguments
    are those of `StationLoop`. Each user's calls may come from a thread of its own; only `plan`
    and `set_calibration` need the others to wait.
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
        self._sessions: dict[int, Session] = {}
        self._heard: dict[int, int] = {}
        self._last_sounding: dict[int, int] = {}

    @property
    def users(self) -> list[int]:
        """Those that have been heard and not forgotten."""
        return sorted(self._sessions)

    def hear(
        self, user: int, h_uplink: ArrayLike, time: float, sounding: int | None = None
    ) -> None:
        """Takes a user's sounding, as `StationLoop.plan` does. The next plan answers it."""
        user = _number(user)
        if sounding is None:
            sounding = (self._last_sounding.get(user, -1) + 1) % 2**64
        sounding = whole_number("sounding", sounding, 0, 2**64 - 1)
        session = self._sessions.get(user) or self._new_session()
        self._hear(session, h_uplink, time, self._symbols)
        session.order_table()
        self._sessions[user] = session
        self._heard[user] = self._last_sounding[user] = sounding

    def plan(self, time: float) -> SharedPlan:
        """The pilots that are sent at `time`. There are none if nobody has been heard."""
        time = finite_number("time", time)
        heard, self._heard = self._heard, {}
        symbols = self._symbols if heard else 0
        weights, sent = self._weights(symbols, ())
        announcements = {}
        for user, sounding in sorted(heard.items()):
            session = self._sessions[user]
            session.order_table()
            exchange = session.announce(sounding, time, self._settings(symbols), sent)
            announcements[user] = exchange.announcement
        layout = self._pilots.layout
        return SharedPlan(symbols, layout.symbol, layout.subcarrier, weights, None, announcements)

    def take_report(self, user: int, report: bytes) -> int | None:
        """As `StationLoop.take_report`. Another user's report fails its CRC."""
        session = self._sessions.get(_number(user))
        return self._take_report(session, report) if session else None

    def reconstruct(self, user: int, sounding: int | None = None) -> Reconstruction:
        """A user's downlink during the pilots that answered a sounding; by default the newest."""
        return self._reconstruct(self._sessions.get(_number(user)), sounding)

    def predict(self, user: int, time: float) -> Reconstruction:
        """A user's downlink at any time. Zeros, flagged, for one who has not reported."""
        return self._predict(self._sessions.get(_number(user)), time)

    def set_direction(self, user: int, angle: float, elevation: float = 0.0) -> None:
        """As `StationLoop.set_direction`. One user's direction fixes the angles of all."""
        session = self._sessions.get(_number(user)) or self._new_session()
        self._set_direction(session, angle, elevation)
        self._sessions[user] = session

    def forget(self, user: int) -> None:
        """Drops all that is known of a user, who has left or been replaced."""
        for known in (self._sessions, self._heard, self._last_sounding):
            known.pop(_number(user), None)

    @property
    def _symbols(self) -> int:
        if self._chains.learning:
            return self._symbols_for_chains()
        return 1 if self.pilot_type == 2 else min(TYPE_1_SYMBOLS, self._most_symbols)


def _number(user: int) -> int:
    return whole_number("user", user, 0, MAX_USERS - 1)
