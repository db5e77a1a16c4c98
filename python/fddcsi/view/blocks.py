"""The views' blocks. Their handlers only check and store; a timer does the rest."""

from collections import Counter
from functools import partial
from typing import Any

from ..blocks.message_block import MessageBlock
from ..blocks.turns import MAX_USERS, checked_users
from ..core.checks import positive_number
from ..core.link import Link
from .data_state import DataState
from .loop_state import PORTS, LoopState

MAX_FRAME_RATE = 60
BACKLOG = 4 * MAX_USERS  # a period brings one PDU for each user at once


class _View(MessageBlock):
    def __init__(self, name: str, frame_rate: float) -> None:
        super().__init__(name)
        if positive_number("frame_rate", frame_rate) > MAX_FRAME_RATE:
            raise ValueError(f"frame_rate must be at most {MAX_FRAME_RATE}, not {frame_rate}")
        self._frame_rate = frame_rate
        self._widget: Any = None

    def qwidget(self) -> Any:
        """The PyQt5 widget to put into a layout. Call it on the thread of the QApplication."""
        if self._widget is None:
            from .widgets import require_application

            require_application()
            self._widget = self._make_widget()
        return self._widget

    def _make_widget(self) -> Any:
        raise NotImplementedError


class live_view(_View):
    """Shows one user's paths, downlink and errors over time, with the loop's state and counters.

    Inputs, all optional: `soundings`, `paths`, `predictions`, and `csi` or, in simulation,
    `scores`. With several users, a menu chooses whose are shown.

    Args:
        station: A `base_station` or `uplink_receiver`, for its counters and calibration.
        user: A `user_terminal`, for its counters. Without a station, only they are shown.
        frame_rate: The most redraws in a second.

    docs/counters.md lists the counters.
    """

    def __init__(
        self, link: Link, *, station: Any = None, user: Any = None, frame_rate: float = 10.0
    ) -> None:
        super().__init__("live_view", frame_rate)
        given = {"station": station, "user": user}
        self._ends = {name: end for name, end in given.items() if end is not None}
        for name, end in self._ends.items():
            if not callable(getattr(end, "counters", None)):
                raise ValueError(f"{name} must be that end's block, not {end!r}")
        self._state = LoopState(link, station)
        for port in PORTS:
            self.on_pdu(port, partial(self._state.take, port), BACKLOG)

    def _loop_counters(self) -> Counter[str]:
        counters = Counter({"view.invalid": self.counters()["invalid"]})
        for name, end in self._ends.items():
            counters.update({f"{name}.{key}": count for key, count in end.counters().items()})
        return counters + self._state.counters()

    def _make_widget(self) -> Any:
        from .loop_widget import CountersWidget, LoopWidget

        if list(self._ends) == ["user"]:
            return CountersWidget(self._loop_counters, self._frame_rate, self.tally)
        return LoopWidget(
            self._state, self._loop_counters, self._frame_rate, self.tally, bool(self._ends)
        )


class constellation_view(_View):
    """Shows what the equalizer recovers.

    One user's `pdus` and `baseline` stand side by side, with the gain of one over the other.
    Several users get a constellation each, with its SINR, over a plot of the sum rate.

    Args:
        order: That of the `qam_source`, against whose pattern symbol errors, SINR and rate are
            measured. None is for other data.
        users: How many users' frames come in. With 1 they may be any one user's.
        frame_rate: As for `live_view`, whose counters it has too.
    """

    def __init__(
        self, link: Link, *, order: int | None = 16, frame_rate: float = 10.0, users: int = 1
    ) -> None:
        super().__init__("constellation_view", frame_rate)
        self._state = state = DataState(link, order, checked_users(users))
        self.on_pdu("pdus", state.precoded.take, BACKLOG)
        self.on_pdu("baseline", state.baseline.take, BACKLOG)

    def _make_widget(self) -> Any:
        from .data_widget import DataWidget

        return DataWidget(self._state, self._frame_rate, self.tally)
