"""The live view's widget: a row of read-outs, the plots, and the counters by name."""

import math
import time
from collections import Counter
from collections.abc import Callable

from PyQt5 import QtCore, QtWidgets

from ..blocks.message_block import Tally
from .colours import GREEN, INK, MUTED, RED
from .loop_state import FAULTS, LoopState, Snapshot, group_faults
from .painter import Painter
from .widgets import Picture, Readout, Sheet

STALE_AFTER = 2.0  # seconds, or ten sounding periods if that is longer
FIGURES = ("Paths", "Uplink SNR", "Est. NMSE", "True NMSE", "Feedback")
WORK = {
    "station.nomp.soundings": "soundings",
    "user.gain_estimator.reports": "reports",
    "station.reconstructor.completed": "reconstructions",
}

Counters = Callable[[], Counter[str]]


class CountersWidget(Sheet):
    """By itself it serves a user, who knows nothing that could be plotted."""

    def __init__(
        self, counters: Counters, frame_rate: float, tally: Tally, figures: tuple[str, ...] = ()
    ) -> None:
        super().__init__(frame_rate, tally)
        self._counters = counters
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
        named = [f"{counters[key]}\u00a0{work}" for key, work in WORK.items() if counters[key]]
        for heading, faults in group_faults(counters).items():
            total = sum(faults.values())
            self._readouts[heading].show_value(total, colour=RED if total else INK)
            named += [f"{name}\u00a0{count}" for name, count in faults.items()]
        self._details.setText("   ·   ".join(named) or "Nothing heard yet")


class LoopWidget(CountersWidget):
    def __init__(
        self, state: LoopState, counters: Counters, frame_rate: float, tally: Tally
    ) -> None:
        super().__init__(counters, frame_rate, tally, FIGURES)
        self._state = state
        self._flag = QtWidgets.QLabel(objectName="flag", alignment=QtCore.Qt.AlignCenter)
        self._flag.setMinimumWidth(self.fontMetrics().horizontalAdvance("Model mismatch") + 36)
        self._antenna = QtWidgets.QSpinBox(
            objectName="antenna", prefix="Antenna ", maximum=state.link.antennas - 1
        )
        self._picture = Picture(Painter(tally, "loop_canvas.LoopCanvas", state.link), 940, 440)
        self._header.insertWidget(0, self._flag)
        self._footer.addWidget(self._antenna)
        self.rows.insertWidget(1, self._picture, 1)

    def draw(self) -> None:
        super().draw()
        revision, antenna = self._state.revision, self._antenna.value()
        snapshot = self._state.snapshot()
        self._show_figures(snapshot)
        self._show_flag(*self._verdict(snapshot))
        self._picture.draw((revision, antenna), snapshot, antenna)

    def _verdict(self, snapshot: Snapshot) -> tuple[str, str]:
        downlink = snapshot.downlink
        if downlink is None:
            return "No CSI" if snapshot.uplink else "No sounding", MUTED
        age = time.monotonic() - downlink.arrived
        if age > max(STALE_AFTER, 10 * self._state.link.sounding_period):
            return f"CSI {age:.0f} s old", MUTED
        return ("Model mismatch", RED) if downlink.errors.mismatch else ("Model fits", GREEN)

    def _show_flag(self, text: str, colour: str) -> None:
        if text != self._flag.text():
            self._flag.setText(text)
            self._flag.setStyleSheet(
                f"color: white; background: {colour}; border-radius: 5px; font-weight: bold"
            )

    def _show_figures(self, snapshot: Snapshot) -> None:
        readouts, uplink, downlink = self._readouts, snapshot.uplink, snapshot.downlink
        if uplink:
            readouts["Paths"].show_value(len(uplink.paths))
            readouts["Uplink SNR"].show_value(uplink.snr_db, "{:.1f} dB")
        if downlink:
            readouts["Est. NMSE"].show_value(downlink.errors.estimated, "{:.1f} dB")
            readouts["True NMSE"].show_value(downlink.errors.true, "{:.1f} dB")
            readouts["Feedback"].show_value(downlink.feedback_bytes, "{:.0f} B")
        readouts["True NMSE"].setVisible(bool(downlink and not math.isnan(downlink.errors.true)))
