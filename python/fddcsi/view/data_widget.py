"""The constellation view's widget: a row of read-outs over the plots."""

import math
from typing import NamedTuple

import numpy as np
from PyQt5 import QtWidgets

from ..blocks.message_block import Tally
from ..core.metrics import decibels
from .colours import BLUE, INK, ORANGE
from .data_state import DataState
from .painter import Painter
from .widgets import Picture, Readout, Sheet

_COLUMNS = 4  # of users' constellations; more would not leave room for their titles
_DB, _GAIN, _PERCENT, _RATE = "{:.1f} dB", "{:+.1f} dB", "{:.2f} %", "{:.1f} bit/s/Hz"


class Reading(NamedTuple):
    value: float
    form: str = "{:.0f}"
    colour: str = INK


class DataWidget(Sheet):
    def __init__(self, state: DataState, frame_rate: float, tally: Tally) -> None:
        super().__init__(frame_rate, tally)
        self._state = state
        self._several = several = state.users > 1
        self._readouts = {caption: Readout(caption) for caption in self._readings()}
        header = QtWidgets.QHBoxLayout()
        for readout in self._readouts.values():
            header.addWidget(readout, 1)
        panels, height = [("No CSI", ORANGE), ("Precoded", BLUE)], 420
        if several:
            panels = [(f"User {user}", BLUE) for user in range(state.users)]
            height = 260 + 170 * math.ceil(state.users / _COLUMNS)
        painter = Painter(tally, "data_canvas.DataCanvas", state.points, panels, _COLUMNS, several)
        self._picture = Picture(painter, 940 if several else 860, height)
        self.rows.addLayout(header)
        self.rows.addWidget(self._picture, 1)

    def draw(self) -> None:
        baseline, precoded = self._state.baseline, self._state.precoded
        revision = baseline.count, precoded.count
        for caption, reading in self._readings().items():
            self._readouts[caption].show_value(*reading)
        if self._several:
            self._readouts["No CSI: sum rate"].setVisible(bool(baseline.count))
            self._picture.draw(revision, precoded.frames, precoded.sum_rates, baseline.sum_rates)
        else:
            self._picture.draw(revision, baseline.frames + precoded.frames, [], [])

    def _readings(self) -> dict[str, Reading]:
        return _of_several_users(self._state) if self._several else _of_one_user(self._state)


def _of_one_user(state: DataState) -> dict[str, Reading]:
    baseline, precoded = state.baseline.frames[0].figures, state.precoded.frames[0].figures
    antennas = state.link.antennas
    return {
        "No CSI: SNR": Reading(baseline.snr_db, _DB, ORANGE),
        "No CSI: symbol errors": Reading(100 * baseline.symbol_error_rate, _PERCENT, ORANGE),
        "Measured gain": Reading(precoded.gain_db, _GAIN),
        f"Ideal for {antennas} antennas": Reading(decibels(antennas), _GAIN),
        "Precoded: SNR": Reading(precoded.snr_db, _DB, BLUE),
        "Precoded: symbol errors": Reading(100 * precoded.symbol_error_rate, _PERCENT, BLUE),
    }


def _of_several_users(state: DataState) -> dict[str, Reading]:
    heard = [frames.figures for frames in state.precoded.frames if frames.symbols.size]
    errors = np.mean([figures.symbol_error_rate for figures in heard] or math.nan)
    return {
        "Users": Reading(len(heard)),
        "Sum rate": Reading(state.precoded.sum_rate, _RATE, BLUE),
        "No CSI: sum rate": Reading(state.baseline.sum_rate, _RATE, ORANGE),
        "Lowest SINR": Reading(min((each.sinr_db for each in heard), default=math.nan), _DB),
        "Symbol errors": Reading(100 * float(errors), _PERCENT),
    }
