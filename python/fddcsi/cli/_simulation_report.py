"""What `fddcsi simulate` prints and draws."""

from array import array
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import plots
from ..blocks.pdu import Meta
from ..core.link import Link
from ..core.metrics import align

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERRORS = {
    "uplink_nmse_db": "Uplink fit",
    "inferred_nmse_db": "Downlink inferred without feedback",
    "downlink_nmse_db": "Downlink reconstructed",
}
OTHER_FIGURES = ("estimated_nmse_db", "beamforming_loss_db", "feedback_bytes", "announcement_bytes")
FAULTS = ("late", "overflows", "underflows", "overrun", "invalid")


class SimulationReport:
    def __init__(self, link: Link, soundings: int) -> None:
        self._link = link.on_air()
        self._soundings = soundings
        self._figures = {key: array("d") for key in (*ERRORS, *OTHER_FIGURES, "model_mismatch")}
        self._example: Meta = {}
        self._example_channels: NDArray[Any] = np.zeros(0)

    def add(self, meta: Meta, channels: NDArray[Any]) -> None:
        if not self._example:
            self._example, self._example_channels = meta, channels
        for key, values in self._figures.items():
            values.append(meta[key])

    @property
    def completed(self) -> int:
        return len(self._figures["downlink_nmse_db"])

    def summary(self) -> dict[str, Any]:
        """Counts, and medians over the completed soundings."""
        medians = {
            key: round(float(np.median(self._figures[key])), 2) if self.completed else None
            for key in (*ERRORS, *OTHER_FIGURES)
        }
        return {
            "soundings": self._soundings,
            "completed": self.completed,
            "model_mismatch": int(sum(self._figures["model_mismatch"])),
            **medians,
        }

    def text(self, counters: Counter[str]) -> str:
        summary, (subcarriers, antennas) = self.summary(), self._link.downlink.shape
        lines = [
            *self._path_table(),
            "",
            f"{self.completed} of {self._soundings} soundings completed. Median NMSE:",
            *(f"  {label:36}{summary[key]:7.1f} dB" for key, label in ERRORS.items()),
            f"  {'  as the station estimates it':36}{summary['estimated_nmse_db']:7.1f} dB",
            "",
            f"Feedback: {summary['feedback_bytes']:.0f} bytes for {subcarriers} × {antennas} "
            f"complex values, after an announcement of {summary['announcement_bytes']:.0f} bytes",
        ]
        if summary["model_mismatch"]:
            lines.append(f"Flagged as not fitting the model: {summary['model_mismatch']} soundings")
        for name, count in counters.items():
            if name.endswith(FAULTS) and not name.startswith("channel."):
                lines.append(f"Fault {name}: {count}")
        return "\n".join(lines)

    def figure(self) -> "Figure":
        figure, (paths, response, errors) = plots.new_figure(1, 3, figsize=(15, 4.2))
        example, band = self._example, self._link.downlink
        for prefix, style in (
            ("true_", {"marker": "o", "markersize": 12, "fillstyle": "none", "label": "True"}),
            ("", {"marker": "x", "label": "Found"}),
        ):
            delay, angle = example[f"{prefix}delay"], example[f"{prefix}angle"]
            paths.plot(delay * 1e9, np.degrees(angle), linestyle="", **style)
        paths.set(xlabel="Delay (ns)", ylabel="Angle from broadside (°)", ylim=(-90, 90))
        paths.set_title(f"Paths in sounding {example['pdu_num']}")

        csi, truth = self._example_channels
        for channel, style in (
            (truth, {"linewidth": 4, "alpha": 0.5, "label": "True"}),
            (align(csi, truth, band.mask), {"linewidth": 1, "label": "Reconstructed"}),
        ):
            magnitude = np.maximum(abs(channel[band.mask, 0]), 1e-6)
            response.plot(band.offsets[band.mask] / 1e6, 20 * np.log10(magnitude), **style)
        response.set(xlabel="Offset from the downlink carrier (MHz)", ylabel="Gain (dB)")
        response.set_title(f"Downlink of antenna 0 in sounding {example['pdu_num']}")

        for key, label in ERRORS.items():
            plots.draw_cdf(errors, np.array(self._figures[key]), label)
        errors.set(xlabel="NMSE (dB)", title=f"Errors over {self.completed} soundings")
        for axes in (paths, response, errors):
            axes.legend()
        return figure

    def _path_table(self) -> list[str]:
        """Each true path beside the nearest found one, then the found ones that are left."""
        example = self._example
        true = np.array([example[f"true_{key}"] for key in ("delay", "angle", "uplink_gain")]).T
        found = np.array([example[key] for key in ("delay", "angle", "path_gain")]).T
        partner = dict(zip(*self._nearest_pairs(true.real, found.real), strict=True))
        rows = [(true[i], found[partner[i]] if i in partner else None) for i in range(len(true))]
        extra = [(None, path) for j, path in enumerate(found) if j not in partner.values()]
        heading = f"{'delay ns':>10}{'angle °':>9}{'power dB':>10}"
        return [
            f"Paths in sounding {example['pdu_num']}:",
            f"{'true':>10}{'':22}{'found':>10}",
            f"{heading}   {heading}",
            *(f"{_cells(left)}   {_cells(right)}".rstrip() for left, right in (*rows, *extra)),
        ]

    def _nearest_pairs(self, true: NDArray[Any], found: NDArray[Any]) -> tuple[Any, Any]:
        from scipy.optimize import linear_sum_assignment

        link = self._link
        delay_cells = np.subtract.outer(true[:, 0], found[:, 0]) * np.ptp(link.uplink.offsets)
        sines = np.subtract.outer(np.sin(true[:, 1]), np.sin(found[:, 1]))
        return linear_sum_assignment(np.hypot(delay_cells, sines * (link.antennas - 1) / 2))


def _cells(path: NDArray[Any] | None) -> str:
    if path is None:
        return f"{'-':>10}{'':19}"
    delay, angle, gain = path
    return f"{delay.real * 1e9:10.2f}{np.degrees(angle.real):9.2f}{20 * np.log10(abs(gain)):10.1f}"
