"""The constellation view's two plots."""

import numpy as np

from ..precoding.frames import Symbols
from .canvas import Canvas, new_plot, pg
from .colours import BLUE, INK, ORANGE

EXTENT = 1.5


class DataCanvas(Canvas):
    def __init__(self, points: Symbols) -> None:
        super().__init__()
        self._clouds = []
        for title, colour in (("No CSI", ORANGE), ("Precoded", BLUE)):
            plot = new_plot(title, "In-phase", "Quadrature")
            plot.setAspectLocked()
            plot.setRange(xRange=(-EXTENT, EXTENT), yRange=(-EXTENT, EXTENT), padding=0)
            self._clouds.append(
                pg.ScatterPlotItem(name=title, size=3, pen=None, brush=colour + "90")
            )
            plot.addItem(self._clouds[-1])
            plot.addItem(
                pg.ScatterPlotItem(
                    points.real, points.imag, symbol="+", size=7, pen=None, brush=INK
                )
            )
            self.addItem(plot)
            plot.setPreferredWidth(1)  # or the longer title would get the wider plot

    def draw(self, baseline: Symbols, precoded: Symbols) -> None:
        for cloud, symbols in zip(self._clouds, (baseline, precoded), strict=True):
            near = symbols[np.maximum(abs(symbols.real), abs(symbols.imag)) < 10 * EXTENT]
            cloud.setData(near.real, near.imag)
