"""The constellation view's widget: a row of read-outs over the plots."""

from PyQt5 import QtWidgets

from ..blocks.message_block import Tally
from ..core.metrics import decibels
from .colours import BLUE, ORANGE
from .data_state import DataState
from .painter import Painter
from .widgets import Picture, Readout, Sheet


class DataWidget(Sheet):
    def __init__(self, state: DataState, frame_rate: float, tally: Tally) -> None:
        super().__init__(frame_rate, tally)
        self._state = state
        self._left, self._right = (
            (Readout(f"{side}: SNR"), Readout(f"{side}: symbol errors"))
            for side in ("No CSI", "Precoded")
        )
        antennas = state.link.antennas
        self._gain, ideal = Readout("Measured gain"), Readout(f"Ideal for {antennas} antennas")
        ideal.show_value(decibels(antennas), "{:+.1f} dB")
        header = QtWidgets.QHBoxLayout()
        for readout in (*self._left, self._gain, ideal, *self._right):
            header.addWidget(readout, 1)
        self._picture = Picture(Painter(tally, "data_canvas.DataCanvas", state.points), 860, 420)
        self.rows.addLayout(header)
        self.rows.addWidget(self._picture, 1)

    def draw(self) -> None:
        baseline, precoded = self._state.baseline, self._state.precoded
        for (snr, errors), figures, colour in (
            (self._left, baseline.figures, ORANGE),
            (self._right, precoded.figures, BLUE),
        ):
            snr.show_value(figures.snr_db, "{:.1f} dB", colour)
            errors.show_value(100 * figures.symbol_error_rate, "{:.2f} %", colour)
        self._gain.show_value(precoded.figures.gain_db, "{:+.1f} dB")
        self._picture.draw((baseline.count, precoded.count), baseline.symbols, precoded.symbols)
