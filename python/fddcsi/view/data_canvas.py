"""The constellation view's plots."""

import math

import numpy as np

from ..precoding.frames import Symbols
from .canvas import (
    Canvas,
    SteadyRange,
    add_curve,
    add_evenly,
    new_plot,
    pg,
    set_title,
    show_history,
)
from .colours import BLUE, INK, ORANGE
from .data_state import Frames

EXTENT = 1.5


class DataCanvas(Canvas):
    """`panels` are the (title, colour) of each constellation, of which `columns` fill a row."""

    def __init__(
        self, points: Symbols, panels: list[tuple[str, str]], columns: int, has_sum_rate: bool
    ) -> None:
        super().__init__()
        grid = self.add_row(share=1 + 2 * math.ceil(len(panels) / columns))
        self._panels = [Constellation(points, *panel) for panel in panels]
        for place, panel in enumerate(self._panels):
            add_evenly(grid, panel.plot, *divmod(place, columns))
        self._sum_rate = SumRatePlot()
        if has_sum_rate:
            add_evenly(self.add_row(share=2), self._sum_rate.plot, 0, 0)

    def draw(self, frames: list[Frames], precoded: list[float], baseline: list[float]) -> None:
        for panel, each in zip(self._panels, frames, strict=True):
            panel.draw(each)
        self._sum_rate.draw(precoded, baseline)


class Constellation:
    def __init__(self, points: Symbols, title: str, colour: str) -> None:
        self._title, self._colour = title, colour
        self.plot = plot = new_plot(title, "In-phase", "Quadrature")
        plot.setAspectLocked()
        plot.setRange(xRange=(-EXTENT, EXTENT), yRange=(-EXTENT, EXTENT), padding=0)
        for side in ("bottom", "left"):
            plot.getAxis(side).setTickSpacing(levels=[(1, 0)])
        self._cloud = pg.ScatterPlotItem(name=title, size=3, pen=None, brush=colour + "90")
        plot.addItem(self._cloud)
        plot.addItem(
            pg.ScatterPlotItem(points.real, points.imag, symbol="+", size=7, pen=None, brush=INK)
        )

    def draw(self, frames: Frames) -> None:
        symbols, sinr_db = frames.symbols, frames.figures.sinr_db
        near = symbols[np.maximum(abs(symbols.real), abs(symbols.imag)) < 10 * EXTENT]
        self._cloud.setData(near.real, near.imag)
        key = f"SINR {sinr_db:.1f} dB".replace("-", "−"), self._colour
        set_title(self.plot, self._title, *([key] if math.isfinite(sinr_db) else []))


class SumRatePlot:
    def __init__(self) -> None:
        self._levels = SteadyRange(5)
        self.plot = new_plot("Sum rate", "Bursts ago", "bit/s/Hz")
        self.plot.invertX()
        self._keys = ("━ precoded", BLUE), ("━ no CSI", ORANGE)
        self._curves = [add_curve(self.plot, *key) for key in self._keys]
        show_history(self.plot, 0, (0, 20))

    def draw(self, precoded: list[float], baseline: list[float]) -> None:
        for curve, rates in zip(self._curves, (precoded, baseline), strict=True):
            known = np.flatnonzero(np.isfinite(rates))
            curve.setData(len(rates) - 1 - known, np.array(rates)[known])
        high = max(filter(math.isfinite, [0.0, *precoded, *baseline]))
        show_history(self.plot, len(precoded), (0, self._levels.around(0, high)[1]))
        set_title(self.plot, "Sum rate", *(self._keys if baseline else ()))
