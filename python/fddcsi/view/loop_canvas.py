"""The live view's three plots."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.link import Band, Link
from ..core.metrics import Channel
from ..estimation.delay_angle_map import delay_angle_map
from .canvas import Canvas, SteadyRange, new_plot, pg, set_title, style_axis
from .colours import BLUE, MUTED, ORANGE, RED
from .loop_state import HISTORY, Errors, Snapshot, Uplink

MAP_RANGE_DB = 30
RESPONSE_RANGE_DB = 40
MARGIN_CELLS = 3
TRUE_COLOUR, FOUND_COLOUR = ORANGE, BLUE


class LoopCanvas(Canvas):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self._map, self._response, self._errors = MapPlot(link), ResponsePlot(link), ErrorPlot()
        self.addItem(self._map.plot, row=0, col=0, rowspan=2)
        self.addItem(self._response.plot, row=0, col=1)
        self.addItem(self._errors.plot, row=1, col=1)

    def draw(self, snapshot: Snapshot, antenna: int) -> None:
        if snapshot.uplink:
            self._map.draw(snapshot.uplink)
        self._response.draw(snapshot, antenna)
        if snapshot.errors:
            self._errors.draw(snapshot.errors, is_downlink=snapshot.downlink is not None)


class MapPlot:
    def __init__(self, link: Link) -> None:
        self._band = band = link.uplink
        self._cell = 1 / (band.subcarriers * band.subcarrier_spacing)
        self._delays = SteadyRange(MARGIN_CELLS * self._cell)
        self.plot = plot = new_plot("Uplink", "Delay (ns)", "Angle from broadside (°)")
        plot.setRange(xRange=(0, 32e9 * self._cell), yRange=(-90, 90), padding=0)
        plot.getAxis("left").setTickSpacing(30, 30)
        self._image = pg.ImageItem(axisOrder="col-major")
        self._true = pg.ScatterPlotItem(
            name="true paths", symbol="o", size=16, pen=pg.mkPen(TRUE_COLOUR, width=2), brush=None
        )
        self._found = pg.ScatterPlotItem(
            name="paths found", symbol="+", size=10, pen="w", brush="w"
        )
        for item in (self._image, self._true, self._found):
            plot.addItem(item)
        shades = pg.ColorMap([0, 0.4, 0.75, 1], ["#070b1f", "#14307a", "#1f7fd6", "#4fd0e8"])
        bar = pg.ColorBarItem((-MAP_RANGE_DB, 0), width=10, colorMap=shades, interactive=False)
        style_axis(bar.axis, "Relative power (dB)")
        bar.setImageItem(self._image, insert_in=plot)

    def draw(self, uplink: Uplink) -> None:
        paths, true = uplink.paths, uplink.true_paths
        measured = uplink.measured is not None
        channel = uplink.measured if uplink.measured is not None else paths.uplink_channel()
        first, last = self._delay_range(np.concatenate([paths.delay, true.delay if true else []]))
        power = delay_angle_map(self._band, channel, (first, last))
        peak = power.power_db.max() if channel.any() else 0
        self._image.setImage(power.power_db - peak, autoLevels=False)
        delay, angle = power.delay * 1e9, np.degrees(power.angle)
        width, height = delay[1] - delay[0], angle[1] - angle[0]
        self._image.setRect(
            delay[0] - width / 2, angle[0] - height / 2, width * len(delay), height * len(angle)
        )
        self.plot.setXRange(first * 1e9, last * 1e9, padding=0)
        self._found.setData(paths.delay * 1e9, np.degrees(paths.angle))
        self._true.setData(*((true.delay * 1e9, np.degrees(true.angle)) if true else ([], [])))
        keys = [("✚ paths found", MUTED), *([("○ true", TRUE_COLOUR)] if true else [])]
        set_title(self.plot, "Uplink, measured" if measured else "Uplink, fitted", *keys)

    def _delay_range(self, delay: NDArray[np.float64]) -> tuple[float, float]:
        margin = MARGIN_CELLS * self._cell
        low, high = (delay.min(), delay.max()) if delay.size else (0, 0)
        first, last = self._delays.around(low - margin, high + margin)
        return first, min(last, first + 1.5 / self._band.subcarrier_spacing)


class ResponsePlot:
    """A station that only listens has no downlink, so it gets the uplink and its fit."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._gains = SteadyRange(5)
        self.plot = new_plot("Downlink", "Offset from the carrier (MHz)", "Gain (dB)")
        self.plot.setRange(xRange=link.downlink.offsets[[0, -1]] / 1e6, yRange=(-20, 10), padding=0)
        # A filled area, so that a good estimate does not hide it.
        self._reference = _add_curve(self.plot, "reference response", TRUE_COLOUR)
        self._reference.setBrush(TRUE_COLOUR + "30")
        self._estimate = _add_curve(self.plot, "estimated response", FOUND_COLOUR)

    def draw(self, snapshot: Snapshot, antenna: int) -> None:
        if downlink := snapshot.downlink:
            self._draw(self._link.downlink, antenna, downlink.csi, downlink.truth)
            title, names = "Downlink", ("reconstructed", downlink.truth is not None and "true")
        elif uplink := snapshot.uplink:
            self._draw(self._link.uplink, antenna, uplink.paths.uplink_channel(), uplink.measured)
            title, names = "Uplink", ("fitted", uplink.measured is not None and "measured")
        else:
            return
        keys = zip(names, (FOUND_COLOUR, TRUE_COLOUR), strict=True)
        set_title(self.plot, title, *((f"━ {name}", colour) for name, colour in keys if name))

    def _draw(self, band: Band, antenna: int, estimate: Channel, reference: Channel | None) -> None:
        megahertz, shown = band.offsets[band.mask] / 1e6, []
        for curve, channel in ((self._estimate, estimate), (self._reference, reference)):
            magnitude = np.zeros(0) if channel is None else abs(channel[band.mask, antenna])
            if magnitude.any():
                shown.append(20 * np.log10(np.clip(magnitude, 1e-30, 1e30)))
                curve.setData(megahertz, shown[-1])
            else:
                curve.setData([], [])
        if shown:
            high = float(np.max(shown))
            low = max(float(np.percentile(shown, 1)), high - RESPONSE_RANGE_DB)
            gains = self._gains.around(min(low, high - 10), high)
            _show_levels(self.plot, band.offsets[[0, -1]] / 1e6, gains)
            self._reference.setFillLevel(gains[0])


class ErrorPlot:
    def __init__(self) -> None:
        self._levels = SteadyRange(5)
        self.plot = new_plot("Error", "Soundings ago", "NMSE (dB)")
        self.plot.setRange(xRange=(HISTORY, 0), yRange=(-40, 0), padding=0)
        self.plot.invertX()
        self._true = _add_curve(self.plot, "true error", TRUE_COLOUR)
        self._estimated = _add_curve(self.plot, "estimated error", FOUND_COLOUR)
        self._flagged = pg.ScatterPlotItem(name="flagged", size=5, pen=None, brush=RED)
        self.plot.addItem(self._flagged)

    def draw(self, history: list[Errors], is_downlink: bool) -> None:
        number, estimated, true, mismatch = np.array(sorted(history), float).T
        age, flagged = number[-1] - number, (mismatch > 0) & np.isfinite(estimated)
        for curve, values in ((self._estimated, estimated), (self._true, true)):
            curve.setData(age[np.isfinite(values)], values[np.isfinite(values)])
        self._flagged.setData(age[flagged], estimated[flagged])
        values = np.concatenate([estimated, true])
        if np.isfinite(values).any():
            high = float(np.nanmax(values))
            levels = self._levels.around(min(float(np.nanmin(values)), high - 10), high)
            _show_levels(self.plot, (0, max(age[0], 50)), levels)
        keys = [("━ own estimate" if is_downlink else "━ left by the fit", FOUND_COLOUR)]
        keys += [("━ true", TRUE_COLOUR)] if np.isfinite(true).any() else []
        keys += [("● mismatch", RED)] if flagged.any() else []
        set_title(self.plot, "Downlink error" if is_downlink else "Uplink residual", *keys)


def _show_levels(plot: Any, x_range: Any, levels: tuple[float, float]) -> None:
    plot.setRange(xRange=x_range, yRange=levels, padding=0)
    # pyqtgraph's own choice can leave a short axis with a single label.
    step = 5 * math.ceil((levels[1] - levels[0]) / 30)
    plot.getAxis("left").setTickSpacing(levels=[(step, 0)])


def _add_curve(plot: Any, name: str, colour: str) -> Any:
    # Qt draws a line that is wider than a pixel many times more slowly.
    curve = pg.PlotCurveItem(name=name, pen=pg.mkPen(colour, width=1), antialias=True)
    plot.addItem(curve)
    return curve
