"""The calibration dialogue as a Qt widget. The procedure runs in a thread of its own."""

import math
import threading
from collections.abc import Callable
from typing import Any

from PyQt5 import QtCore, QtWidgets

from ..calibration import Calibration

_FILES = "Calibrations (*.npz)"


class CalibrationPanel(QtWidgets.QGroupBox):
    """The `Dialogue` of the `CalibrationGuide` that it is given."""

    attended = True
    _said = QtCore.pyqtSignal(str, bool)
    _warned = QtCore.pyqtSignal(str)
    _ended = QtCore.pyqtSignal(str)

    def __init__(self, guide: Any, stored: str) -> None:
        super().__init__("Calibration")
        self._guide = guide
        self._measured: Calibration | None = None
        self._answered = threading.Event()
        self._cancelled = False
        greeting = "Not calibrated: angles and CSI are wrong until you calibrate."
        if guide.self_calibrates:
            greeting = "The station calibrates itself, which leaves angles up to a common turn."
        if stored:
            guide.load(stored)
            greeting = f"Using {stored}. {guide.phase_warning}"

        self.text = QtWidgets.QLabel(greeting, wordWrap=True, textFormat=QtCore.Qt.PlainText)
        self.reference = QtWidgets.QComboBox()
        self.reference.addItems(["On a splitter", "In a line of sight at"])
        self.angle = QtWidgets.QDoubleSpinBox(minimum=-90, maximum=90, decimals=1, suffix="°")
        self.reference.currentIndexChanged.connect(lambda: self._enable(busy=False))
        row = QtWidgets.QHBoxLayout()
        row.addWidget(self.reference)
        row.addWidget(self.angle)
        self.buttons = {}
        for name, action in (
            ("Calibrate", lambda: self._begin(self._calibrate)),
            ("Save...", self._save),
            ("Check a file...", self._choose_and_check),
            ("Done", lambda: self._answer(cancelled=False)),
            ("Cancel", lambda: self._answer(cancelled=True)),
        ):
            self.buttons[name] = QtWidgets.QPushButton(name, clicked=action)
            row.addWidget(self.buttons[name])
        row.addStretch()
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self.text)
        layout.addLayout(row)
        self.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Maximum)
        self._said.connect(lambda text, asking: self._show(text, busy=True, asking=asking))
        self._warned.connect(self._warn)
        self._ended.connect(lambda text: self._show(text, busy=False))
        self._enable(busy=False)

    def set_gains(self, rx_gain_db: float | None, tx_gain_db: float | None) -> None:
        """Tells the panel of gains that have changed. It does not set them."""
        if warning := self._guide.note_gains(rx_gain_db, tx_gain_db):
            self._warned.emit(warning)

    def say(self, text: str) -> None:
        self._said.emit(text, False)

    def ask(self, text: str) -> None:
        self._answered.clear()
        self._said.emit(f"{text}\nThen press Done.", True)
        self._answered.wait()
        if self._cancelled:
            raise InterruptedError("Cancelled.")

    def _answer(self, cancelled: bool) -> None:
        self._cancelled = cancelled
        self._enable(busy=True)
        self._answered.set()

    def _begin(self, procedure: Callable[[], str]) -> None:
        def run() -> None:
            try:
                self._ended.emit(procedure())
            except (ValueError, OSError) as error:
                self._ended.emit(str(error))

        on_splitter = self.reference.currentIndex() == 0
        self._guide.angle = None if on_splitter else math.radians(self.angle.value())
        self._enable(busy=True)
        threading.Thread(target=run, daemon=True).start()

    def _calibrate(self) -> str:
        self._guide.ask_for_reference(self)
        self._measured = self._guide.calibrate(self)
        self._guide.ask_for_antennas(self)
        return f"Calibrated at {self._measured.time}."

    def _choose_and_check(self) -> None:
        def check() -> str:
            stored = self._guide.read(path)
            self._guide.ask_for_reference(self)
            changes = stored.changes(self._guide.measure_twice(self))
            return "\n".join([*changes, f"{path} {'no longer' if changes else 'still'} holds."])

        if path := QtWidgets.QFileDialog.getOpenFileName(self, "Check", "", _FILES)[0]:
            self._begin(check)

    def _save(self) -> None:
        path = QtWidgets.QFileDialog.getSaveFileName(self, "Save", "calibration.npz", _FILES)[0]
        if path and self._measured:
            try:
                self._measured.save(path, overwrite=True)  # the dialog has asked
                self.text.setText(f"Saved as {path}. {self._guide.phase_warning}")
            except OSError as error:
                self.text.setText(str(error))

    def _warn(self, text: str) -> None:
        if self.buttons["Calibrate"].isEnabled():  # or it would take the place of a prompt
            self.text.setText(text)

    def _show(self, text: str, busy: bool, asking: bool = False) -> None:
        self.text.setText(text)
        self._enable(busy, asking)

    def _enable(self, busy: bool, asking: bool = False) -> None:
        for name, button in self.buttons.items():
            button.setEnabled(asking if name in ("Done", "Cancel") else not busy)
        self.buttons["Save..."].setEnabled(not busy and self._measured is not None)
        self.reference.setEnabled(not busy)
        self.angle.setEnabled(not busy and self.reference.currentIndex() == 1)
