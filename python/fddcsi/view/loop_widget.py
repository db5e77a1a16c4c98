"""The live view's widget: read-outs, the plots, what they mean, and the counters by name."""

import math
from collections import Counter
from collections.abc import Callable

from PyQt5 import QtCore, QtWidgets

from ..blocks.message_block import Tally
from .colours import INK, MUTED, RED
from .loop_state import LoopState
from .painter import Painter
from .status import FAULTS, group_faults, notices, verdict, work_done
from .user_state import Errors, Snapshot
from .widgets import Picture, Readout, Sheet

# The caption of each of the `Errors`. Only the first is known wherever there is CSI.
ERRORS = {"Est. NMSE": "estimated", "True NMSE": "true", "Held": "held", "Predicted": "predicted"}
FIGURES = ("Paths", "Uplink SNR", *ERRORS, "Feedback")

Counters = Callable[[], Counter[str]]


class CountersWidget(Sheet):
    """By itself it serves a user, who knows nothing that could be plotted."""

    def __init__(
        self, counters: Counters, frame_rate: float, tally: Tally, figures: tuple[str, ...] = ()
    ) -> None:
        super().__init__(frame_rate, tally)
        self._counters = counters
        self._knows_faults = True
        self._readouts = {name: Readout(name) for name in (*figures, *FAULTS)}
        self._details = QtWidgets.QLabel(objectName="counters", wordWrap=True)
        self._details.setStyleSheet(f"color: {MUTED}")
        self._details.setMinimumSize(560, 2 * self.fontMetrics().lineSpacing())
        self._header, self._footer = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        for readout in self._readouts.values():
            self._header.addWidget(readout, 1)
        self._footer.addWidget(self._details, 1)
        self.rows.addLayout(self._header)
        self.rows.addLayout(self._footer)

    def draw(self) -> None:
        counters = self._counters()
        named = work_done(counters)
        for heading, faults in group_faults(counters).items():
            total = sum(faults.values())
            shown = total if total or self._knows_faults else math.nan
            self._readouts[heading].show_value(shown, colour=RED if total else INK)
            named += [f"{name}\u00a0{count}" for name, count in faults.items()]
        if named and not self._knows_faults:
            named.append("to count faults, give the view its Station ID and User ID")
        self._details.setText("   ·   ".join(named) or "Nothing heard yet")


class LoopWidget(CountersWidget):
    def __init__(
        self, state: LoopState, counters: Counters, frame_rate: float, tally: Tally, has_ends: bool
    ) -> None:
        super().__init__(counters, frame_rate, tally, FIGURES)
        self._state, self._knows_faults = state, has_ends
        self._flag = QtWidgets.QLabel(objectName="flag", alignment=QtCore.Qt.AlignCenter)
        self._flag.setMinimumWidth(self.fontMetrics().horizontalAdvance("Model mismatch") + 36)
        self._notices = QtWidgets.QLabel(objectName="notices", wordWrap=True, visible=False)
        self._notices.setStyleSheet("background: #fff6dd; border-radius: 4px; padding: 3px")
        self._user = QtWidgets.QComboBox(objectName="user", visible=False)
        self._user.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)
        self._antenna = QtWidgets.QSpinBox(
            objectName="antenna", prefix="Antenna ", maximum=state.link.antennas - 1
        )
        self._picture = Picture(Painter(tally, "loop_canvas.LoopCanvas", state.link), 1, 1)
        # A notice takes its room from the plots, so that the window need not grow for it.
        body = QtWidgets.QWidget()
        body.setMinimumSize(1020, 480)
        column = QtWidgets.QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._picture, 1)
        column.addWidget(self._notices)
        self._header.insertWidget(0, self._flag)
        self._footer.addWidget(self._user)
        self._footer.addWidget(self._antenna)
        self.rows.insertWidget(1, body, 1)

    def draw(self) -> None:
        super().draw()
        state = self._state
        revision, user, antenna = state.revision, self._chosen_user(), self._antenna.value()
        snapshot = state.snapshot(user)
        self._show_figures(snapshot)
        self._show_flag(*verdict(state.link, snapshot))
        self._notices.setText(" ".join(notices(state, snapshot)))
        self._notices.setVisible(bool(self._notices.text()))
        self._picture.draw((revision, user, antenna), snapshot, antenna)

    def _chosen_user(self) -> int:
        menu = self._user
        for place, user in enumerate(self._state.users):
            if menu.itemData(place) != user:
                menu.insertItem(place, f"User {user}", user)
        menu.setVisible(menu.count() > 1 or bool(menu.currentData()))
        return menu.currentData() or 0

    def _show_flag(self, text: str, colour: str) -> None:
        if text != self._flag.text():
            self._flag.setText(text)
            self._flag.setStyleSheet(
                f"color: white; background: {colour}; border-radius: 5px; font-weight: bold"
            )

    def _show_figures(self, snapshot: Snapshot) -> None:
        readouts, uplink, downlink = self._readouts, snapshot.uplink, snapshot.downlink
        readouts["Paths"].show_value(len(uplink.paths) if uplink else math.nan)
        readouts["Uplink SNR"].show_value(uplink.snr_db if uplink else math.nan, "{:.1f} dB")
        readouts["Feedback"].show_value(
            downlink.feedback_bytes if downlink else math.nan, "{:.0f} B"
        )
        errors = downlink.errors if downlink else Errors(0, math.nan)
        for caption, name in ERRORS.items():
            value = getattr(errors, name)
            readouts[caption].show_value(value, "{:.1f} dB")
            readouts[caption].setVisible(name == "estimated" or not math.isnan(value))
