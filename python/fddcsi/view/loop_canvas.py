"""The live view's plots: maps and response above, errors below."""

import numpy as np

from ..core.link import Band, Link
from ..core.metrics import Channel
from .canvas import Canvas, SteadyRange, add_curve, add_evenly, new_plot, set_title, show_levels
from .colours import BLUE, ORANGE
from .error_plots import ErrorPlots
from .map_plots import MapPlots
from .user_state import Snapshot

RESPONSE_RANGE_DB = 40


class LoopCanvas(Canvas):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self._maps, self._response = MapPlots(link), ResponsePlot(link)
        upper = self.add_row(share=5)
        for column, plot in enumerate([*self._maps.plots, self._response.plot]):
            add_evenly(upper, plot, 0, column)
        self._errors = ErrorPlots(self.add_row(share=4))

    def draw(self, snapshot: Snapshot, antenna: int) -> None:
        self._maps.draw(snapshot.uplink)
        self._response.draw(snapshot, antenna)
        self._errors.draw(snapshot.errors, is_downlink=snapshot.downlink is not None)


class ResponsePlot:
    """A station that only listens has no downlink, so it gets the uplink and its fit."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._gains = SteadyRange(5)
        self.plot = new_plot("Downlink", "Offset from the carrier (MHz)", "Gain (dB)")
        self.plot.setRange(xRange=link.downlink.offsets[[0, -1]] / 1e6, yRange=(-20, 10), padding=0)
        # A filled area, so that a good estimate does not hide it.
        self._reference = add_curve(self.plot, "reference response", ORANGE)
        self._reference.setBrush(ORANGE + "30")
        self._estimate = add_curve(self.plot, "estimated response", BLUE)

    def draw(self, snapshot: Snapshot, antenna: int) -> None:
        if downlink := snapshot.downlink:
            self._draw(self._link.downlink, antenna, downlink.csi, downlink.truth)
            title, names = "Downlink", ("reconstructed", downlink.truth is not None and "true")
        elif uplink := snapshot.uplink:
            self._draw(self._link.uplink, antenna, uplink.paths.uplink_channel(), uplink.measured)
            title, names = "Uplink", ("fitted", uplink.measured is not None and "measured")
        else:
            self._draw(self._link.downlink, antenna, None, None)
            return
        keys = zip(names, (BLUE, ORANGE), strict=True)
        set_title(self.plot, title, *((f"━ {name}", colour) for name, colour in keys if name))

    def _draw(
        self, band: Band, antenna: int, estimate: Channel | None, reference: Channel | None
    ) -> None:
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
            show_levels(self.plot, band.offsets[[0, -1]] / 1e6, gains)
            self._reference.setFillLevel(gains[0])
