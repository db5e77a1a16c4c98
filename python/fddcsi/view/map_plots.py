"""The live view's maps of the uplink: over delay and angle, and over both directions."""

import numpy as np
from numpy.typing import NDArray

from ..core.array import SAME_PLACE
from ..core.link import Link
from ..estimation import Paths
from ..estimation.delay_angle_map import azimuth_elevation_map, delay_angle_map
from .canvas import SteadyRange, new_plot, pg, set_title, style_axis
from .colours import MUTED, ORANGE
from .user_state import Places, Uplink

MAP_RANGE_DB = 30
MARGIN_CELLS = 3
# An array with elevation is searched over both directions, so it gets coarser steps.
_ANGLES_OF_A_ROW, _ANGLES, _ELEVATIONS = 181, 91, 61
_UNITS = {"delay": 1e9, "angle": 180 / np.pi, "elevation": 180 / np.pi}  # to ns and degrees


class MapPlots:
    def __init__(self, link: Link) -> None:
        self._band = band = link.uplink
        self._cell = 1 / (band.subcarriers * band.subcarrier_spacing)
        self._delays = SteadyRange(MARGIN_CELLS * self._cell)
        self._by_delay = Map("delay", "angle", "Uplink", "Delay (ns)", "Angle from broadside (°)")
        self._by_delay.plot.setXRange(0, 32e9 * self._cell, padding=0)
        self._by_delay.add_colour_bar()
        self.plots = [self._by_delay.plot]
        self._by_direction = None
        sides = np.ptp(link.array.positions, axis=0)
        if sides[1:].max() > SAME_PLACE * sides.max():  # a row alone sees no elevation
            self._by_direction = Map(
                "angle", "elevation", "Directions", "Azimuth (°)", "Elevation (°)"
            )
            self.plots.append(self._by_direction.plot)

    def draw(self, uplink: Uplink | None) -> None:
        if uplink is None:
            for each in filter(None, (self._by_delay, self._by_direction)):
                each.clear()
            return
        paths, true = uplink.paths, uplink.true_paths
        channel = paths.uplink_channel() if uplink.measured is None else uplink.measured
        delays = self._delay_range(np.concatenate([paths.delay, true.delay if true else []]))
        turn = ", up to a common turn" if uplink.relative_angles else " from broadside"

        angles = _ANGLES if self._by_direction else _ANGLES_OF_A_ROW
        power = delay_angle_map(self._band, channel, delays, angles)
        peak = power.power_db.max() if channel.any() else 0
        self._by_delay.draw(power.delay, power.angle, power.power_db - peak, paths, true)
        self._by_delay.plot.setXRange(*np.multiply(delays, 1e9), padding=0)
        self._by_delay.set_y_label(f"Angle{turn} (°)")
        title = "Uplink, fitted" if uplink.measured is None else "Uplink, measured"
        keys = [("✚ found", MUTED), *([("○ true", ORANGE)] if true else [])]
        set_title(self._by_delay.plot, title, *keys)

        if directions := self._by_direction:
            sky = azimuth_elevation_map(self._band, channel, delays, _ANGLES, _ELEVATIONS)
            directions.draw(sky.angle, sky.elevation, sky.power_db - peak, paths, true)
            keys = [("up to a common turn", MUTED)] if uplink.relative_angles else []
            set_title(directions.plot, "Directions", *keys)

    def _delay_range(self, delay: NDArray[np.float64]) -> tuple[float, float]:
        margin = MARGIN_CELLS * self._cell
        low, high = (delay.min(), delay.max()) if delay.size else (0, 0)
        first, last = self._delays.around(low - margin, high + margin)
        return first, min(last, first + 1.5 / self._band.subcarrier_spacing)


class Map:
    """Power over two of a path's coordinates, `across` and `up`, with the paths marked."""

    def __init__(self, across: str, up: str, title: str, x_label: str, y_label: str) -> None:
        self._coordinates = across, up
        self.plot = new_plot(title, x_label, y_label)
        self.plot.setRange(xRange=(-90, 90), yRange=(-90, 90), padding=0)
        self._shades = pg.ColorMap([0, 0.4, 0.75, 1], ["#070b1f", "#14307a", "#1f7fd6", "#4fd0e8"])
        self.image = pg.ImageItem(axisOrder="col-major", lut=self._shades.getLookupTable())
        ring = pg.mkPen(ORANGE, width=2)
        self._true = pg.ScatterPlotItem(
            name=f"true {across} and {up}", symbol="o", size=16, pen=ring, brush=None
        )
        self._found = pg.ScatterPlotItem(
            name=f"found {across} and {up}", symbol="+", size=10, pen="w", brush="w"
        )
        for item in (self.image, self._true, self._found):
            self.plot.addItem(item)

    def add_colour_bar(self) -> None:
        levels = -MAP_RANGE_DB, 0
        bar = pg.ColorBarItem(levels, width=10, colorMap=self._shades, interactive=False)
        style_axis(bar.axis, "Relative power (dB)")
        bar.setImageItem(self.image, insert_in=self.plot)

    def set_y_label(self, text: str) -> None:
        axis = self.plot.getAxis("left")
        if axis.labelText != text:
            axis.setLabel(text, color=MUTED)
            axis.resizeEvent()  # centres it again

    def clear(self) -> None:
        for item in (self.image, self._true, self._found):
            item.clear()

    def draw(
        self, across: NDArray, up: NDArray, power_db: NDArray, found: Paths, true: Places | None
    ) -> None:
        names = self._coordinates
        x, y = across * _UNITS[names[0]], up * _UNITS[names[1]]
        width, height = x[1] - x[0], y[1] - y[0]
        self.image.setImage(power_db, levels=(-MAP_RANGE_DB, 0))
        self.image.setRect(x[0] - width / 2, y[0] - height / 2, width * len(x), height * len(y))
        self.plot.setRange(xRange=x[[0, -1]], yRange=y[[0, -1]], padding=0)
        for side, name, values in zip(("bottom", "left"), names, (x, y), strict=True):
            if name != "delay":
                self.plot.getAxis(side).setTickSpacing(levels=[(round(values[-1] / 3), 0)])
        for marks, paths in ((self._found, found), (self._true, true)):
            marks.setData(*(getattr(paths, name) * _UNITS[name] if paths else [] for name in names))
