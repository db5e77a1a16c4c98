"""What the plots share. They live in the painter's process, and have no screen."""

import math
from typing import Any

from PyQt5 import QtGui, QtWidgets

# isort: split
# pyqtgraph takes whichever Qt is already imported.
import pyqtgraph as pg

from .colours import FAINT, INK, MUTED
from .painter import FONT_PIXELS, Image

_LEAST_HISTORY = 50  # or the first few points would jump about


class Canvas(pg.GraphicsLayoutWidget):
    """A subclass adds plots, and a method `draw` that fills them."""

    def __init__(self) -> None:
        super().__init__()
        self._shares: list[float] = []
        self.setBackground("w")
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.ci.layout.setVerticalSpacing(0)
        self.show()

    def add_row(self, share: float) -> Any:
        """A row of plots whose columns are its own. Rows divide the height by their shares."""
        row = self.addLayout(row=len(self._shares), col=0)
        self._shares.append(share)
        row.setContentsMargins(0, 0, 0, 0)
        row.layout.setHorizontalSpacing(18)
        return row

    def picture(self, width: int, height: int, scale: float) -> Image:
        """`scale` is the screen's pixels to each of Qt's."""
        for row, share in enumerate(self._shares):
            self.ci.layout.setRowFixedHeight(row, height * share // sum(self._shares))
        self.resize(width, height)
        QtWidgets.QApplication.processEvents()
        image = QtGui.QImage(round(width * scale), round(height * scale), QtGui.QImage.Format_RGB32)
        image.setDevicePixelRatio(scale)
        QtWidgets.QWidget.render(self, image)
        return Image(image.width(), image.height(), scale, image.bits().asstring(image.byteCount()))


def new_plot(title: str, x_label: str, y_label: str) -> Any:
    plot = pg.PlotItem(enableMenu=False)
    plot.hideButtons()
    plot.setMouseEnabled(False, False)
    plot.disableAutoRange()
    set_title(plot, title)
    for side, label in (("bottom", x_label), ("left", y_label)):
        style_axis(plot.getAxis(side), label)
    return plot


def style_axis(axis: Any, label: str) -> None:
    axis.enableAutoSIPrefix(False)
    axis.setPen(FAINT)
    axis.setTextPen(MUTED)
    axis.setStyle(maxTickLevel=1, tickLength=4)
    axis.setLabel(label, color=MUTED)
    if axis.orientation != "bottom":
        axis.setWidth(4 * FONT_PIXELS)


def set_title(plot: Any, title: str, *keys: tuple[str, str]) -> None:
    """`keys` are (text, colour). As a part of the title, the legend never covers a curve."""
    legend = "".join(f"&emsp;<span style='color:{colour}'>{text}</span>" for text, colour in keys)
    text = f"<b>{title}</b>{legend}"
    if plot.titleLabel.text != text:
        plot.setTitle(text, color=INK, size=f"{FONT_PIXELS}px")


def add_curve(plot: Any, name: str, colour: str) -> Any:
    # Qt draws a line that is wider than a pixel many times more slowly.
    curve = pg.PlotCurveItem(name=name, pen=pg.mkPen(colour, width=1), antialias=True)
    plot.addItem(curve)
    return curve


def show_levels(plot: Any, x_range: Any, levels: tuple[float, float]) -> None:
    plot.setRange(xRange=x_range, yRange=levels, padding=0)
    # pyqtgraph's own choice can leave a short axis with a single label.
    step = 5 * math.ceil((levels[1] - levels[0]) / 30)
    plot.getAxis("left").setTickSpacing(levels=[(step, 0)])


def show_history(plot: Any, length: float, levels: tuple[float, float]) -> None:
    """For a plot whose x counts back from now."""
    length = max(length, _LEAST_HISTORY)
    show_levels(plot, (0, length), levels)
    plot.getAxis("bottom").setTickSpacing(levels=[(20 if length < 150 else 50, 0)])


def add_evenly(layout: Any, plot: Any, row: int, column: int) -> None:
    layout.addItem(plot, row=row, col=column)
    plot.setPreferredWidth(1)  # or the longer title would get the wider plot


class SteadyRange:
    """An axis range that holds its values, and moves only when they leave it or rattle in it."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._range = (0.0, 0.0)

    def around(self, low: float, high: float) -> tuple[float, float]:
        step, (first, last) = self._step, self._range
        wanted = step * math.floor(low / step - 0.25), step * math.ceil(high / step + 0.25)
        if low <= first or high >= last or last - first > 1.7 * (wanted[1] - wanted[0]):
            self._range = wanted
        return self._range
