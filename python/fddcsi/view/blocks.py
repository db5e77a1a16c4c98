"""The views' blocks. Their handlers only check and store; a timer does the rest."""

from collections import Counter
from typing import Any

from ..blocks.message_block import MessageBlock
from ..core.checks import positive_number
from ..core.link import Link
from .data_state import DataState
from .loop_state import LoopState

MAX_FRAME_RATE = 60
BACKLOG = 16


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
    """Shows the delay-angle map, the downlink response, the error over time and the counters.

    Inputs, all optional: `soundings`, `paths`, and `csi` or, in simulation, `scores`.

    Args:
        station: A `base_station` or `uplink_receiver`, for its counters and its calibration.
        user: A `user_terminal`, for its counters. Without a station, only they are shown.
        frame_rate: The most redraws in a second.

    Counters: `frames`, `pictures`, `overrun`, `invalid`, `undrawn`.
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
        self._state = state = LoopState(link, lambda: station and station.calibration)
        self.on_pdu("soundings", state.take_sounding, BACKLOG)
        self.on_pdu("paths", state.take_paths, BACKLOG)
        self.on_pdu("csi", state.take_csi, BACKLOG)
        self.on_pdu("scores", state.take_scores, BACKLOG)

    def _loop_counters(self) -> Counter[str]:
        counters = Counter({"view.invalid": self.counters()["invalid"]})
        for name, end in self._ends.items():
            counters.update({f"{name}.{key}": count for key, count in end.counters().items()})
        return counters

    def _make_widget(self) -> Any:
        from .loop_widget import CountersWidget, LoopWidget

        if list(self._ends) == ["user"]:
            return CountersWidget(self._loop_counters, self._frame_rate, self.tally)
        return LoopWidget(self._state, self._loop_counters, self._frame_rate, self.tally)


class constellation_view(_View):
    """Shows the equalizer's two outputs side by side, with the gain of one over the other.

    Inputs: `pdus`, `baseline`. With `order`, the data is taken for `qam_source`'s pattern and the
    symbol errors are counted. `frame_rate` and the counters are those of `live_view`.
    """

    def __init__(self, link: Link, *, order: int | None = 16, frame_rate: float = 10.0) -> None:
        super().__init__("constellation_view", frame_rate)
        self._state = state = DataState(link, order)
        self.on_pdu("pdus", state.precoded.take, BACKLOG)
        self.on_pdu("baseline", state.baseline.take, BACKLOG)

    def _make_widget(self) -> Any:
        from .data_widget import DataWidget

        return DataWidget(self._state, self._frame_rate, self.tally)
