"""The live view's errors over time: at the pilots, and beside it when the CSI is used."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .canvas import SteadyRange, add_curve, add_evenly, new_plot, pg, set_title, show_history
from .colours import BLUE, GREEN, ORANGE, PURPLE, RED
from .user_state import HISTORY, Errors

_LEAST_RANGE_DB = 10

Columns = dict[str, NDArray[np.float64]]


class Series(NamedTuple):
    field: str  # of `Errors`
    legend: str
    colour: str


class ErrorPlots:
    """Both have the same axes. The second appears in `row` once there is something to show."""

    def __init__(self, row: Any) -> None:
        self._row = row
        self._levels = SteadyRange(5)
        self._at_pilots = ErrorPlot(
            Series("mismatch", "mismatch", RED),
            Series("estimated", "own estimate", BLUE),
            Series("true", "true", ORANGE),
        )
        self._at_use = ErrorPlot(
            Series("too_fast", "too fast", RED),
            Series("estimated_at_use", "own estimate", BLUE),
            Series("predicted", "predicted", GREEN),
            Series("held", "held", PURPLE),
        )
        add_evenly(row, self._at_pilots.plot, 0, 0)

    def draw(self, history: list[Errors], is_downlink: bool) -> None:
        table = np.array(sorted(history), float).reshape(-1, len(Errors._fields))
        columns = dict(zip(Errors._fields, table.T, strict=True))
        age = columns["sounding"].max(initial=0) - columns["sounding"]
        title = "Error at the pilots" if is_downlink or not history else "Uplink residual"
        at_pilots = self._at_pilots.draw(title, age, columns)
        at_use = self._at_use.draw("Error when used", age, columns)
        if at_use.size and self._row.getItem(0, 1) is None:
            add_evenly(self._row, self._at_use.plot, 0, 1)
        if (values := np.concatenate([at_pilots, at_use])).size:
            high = float(values.max())
            levels = self._levels.around(min(float(values.min()), high - _LEAST_RANGE_DB), high)
            for each in (self._at_pilots, self._at_use):
                show_history(each.plot, age[0], levels)


class ErrorPlot:
    """Dots on the first of the `curves` mark the soundings that have the `flag`."""

    def __init__(self, flag: Series, *curves: Series) -> None:
        self.plot = plot = new_plot("Error", "Soundings ago", "NMSE (dB)")
        plot.setRange(xRange=(HISTORY, 0), yRange=(-40, 0), padding=0)
        plot.invertX()
        self._flag, self._flagged_field = flag, curves[0].field
        self._curves = {series: add_curve(plot, series.field, series.colour) for series in curves}
        self._dots = pg.ScatterPlotItem(name=flag.field, size=5, pen=None, brush=flag.colour)
        plot.addItem(self._dots)

    def draw(self, title: str, age: NDArray[np.float64], columns: Columns) -> NDArray[np.float64]:
        """Returns all the values that it has drawn."""
        keys, drawn = [], []
        for series, curve in self._curves.items():
            known = np.isfinite(columns[series.field])
            drawn.append(columns[series.field][known])
            curve.setData(age[known], drawn[-1])
            keys += [(f"━ {series.legend}", series.colour)] if known.any() else []
        heights = columns[self._flagged_field]
        flagged = (columns[self._flag.field] > 0) & np.isfinite(heights)
        self._dots.setData(age[flagged], heights[flagged])
        keys += [(f"● {self._flag.legend}", self._flag.colour)] if flagged.any() else []
        set_title(self.plot, title, *keys)
        return np.concatenate(drawn)
