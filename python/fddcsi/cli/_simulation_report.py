"""What `fddcsi simulate` prints and draws."""

from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import plots
from ..blocks.pdu import Meta
from ..core.link import Link
from ..loop.self_calibration import SelfCalibration
from ._path_table import RELATIVE_ANGLES, path_table, true_and_found

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ERRORS = {
    "uplink_nmse_db": "Uplink fit",
    "inferred_nmse_db": "Downlink inferred without feedback",
    "downlink_nmse_db": "Downlink reconstructed",
    "estimated_nmse_db": "  as the station estimates it",
    "held_nmse_db": "Held until it is used",
    "nmse_at_use_db": "Predicted for when it is used",
    "estimated_nmse_at_use_db": "  as the station estimates it",
}
MEDIANS = (*ERRORS, "beamforming_loss_db", "feedback_bytes", "announcement_bytes")
OVER_TIME = ("held_nmse_db", "nmse_at_use_db", "downlink_nmse_db")
FAULTS = ("late", "overflows", "underflows", "overrun", "invalid", "collisions", "oversize")


class SimulationReport:
    def __init__(self, link: Link, soundings: int, users: int, predicts: bool) -> None:
        self._link = link.on_air()
        self._soundings, self._users = soundings, users
        self._errors = {
            key: label for key, label in ERRORS.items() if predicts or "at_use" not in key
        }
        self._figures = {key: array("d") for key in (*MEDIANS, "model_mismatch", "user", "pdu_num")}
        self._completed = [0] * users
        self._rates: list[NDArray[np.float64]] = []
        self._example: Meta = {}
        self._example_channels: NDArray[Any] = np.zeros(0)
        self.on_progress: Callable[[int], None] = lambda completed: None
        self.self_calibration: SelfCalibration | None = None

    def add(self, meta: Meta, channels: NDArray[Any]) -> None:
        meta = {"user": 0} | meta | {"pdu_num": meta.get("burst_num", meta["pdu_num"])}
        if meta["user"] <= self._example.get("user", self._users):
            self._example, self._example_channels = meta, channels
        for key, values in self._figures.items():
            values.append(meta.get(key, np.nan))
        self._completed[meta["user"]] += 1
        self.on_progress(self.completed)

    def add_rates(self, _: Meta, rates: NDArray[Any]) -> None:
        self._rates.append(rates)

    @property
    def completed(self) -> int:
        """Of several users, the mean."""
        return -(-sum(self._completed) // self._users)

    def summary(self) -> dict[str, Any]:
        """Counts, medians over the completed soundings, and rates once the loop has settled."""
        summary: dict[str, Any] = {
            "soundings": self._soundings,
            "completed": self.completed,
            "model_mismatch": int(sum(self._figures["model_mismatch"])),
            **{key: self._median(key) for key in MEDIANS},
        }
        if self._users > 1:
            summary |= self._rate_summary()
        if state := self.self_calibration:
            summary["self_calibration"] = asdict(state)
        return summary

    def text(self, counters: Counter[str], speed: float | None) -> str:
        summary, (subcarriers, antennas) = self.summary(), self._link.downlink.shape
        walk = "" if speed is None else f", walking at {speed:g} m/s"
        lines = [
            *path_table(self._link, self._example),
            "",
            f"{self.completed} of {self._soundings} soundings completed, one every "
            f"{self._link.sounding_period * 1e3:.3g} ms{walk}. Median NMSE:",
            *(
                f"  {label:36}{summary[key]:7.1f} dB"
                for key, label in self._errors.items()
                if summary[key] is not None
            ),
            "",
            f"Feedback: {summary['feedback_bytes']:.0f} bytes for {subcarriers} × {antennas} "
            f"complex values, after an announcement of {summary['announcement_bytes']:.0f} bytes",
        ]
        if summary.get("sum_rate_share") is not None:
            lines.append(
                f"Sum rate of {self._users} users: {summary['sum_rate']:.1f} bit/s/Hz, "
                f"{summary['sum_rate_share']:.0%} of that with perfect CSI. SINR: "
                + ", ".join(f"{user['sinr_db']:.1f}" for user in summary["each_user"])
                + " dB"
            )
        if state := self.self_calibration:
            lines.append(f"Self-calibration has {'' if state.converged else 'not yet '}converged")
        if summary["model_mismatch"]:
            lines.append(f"Flagged as not fitting the model: {summary['model_mismatch']} soundings")
        if counters["station.reconstructor.uncalibrated"]:
            lines.append("The array is not calibrated; try --self-calibrate")
        for name, count in counters.items():
            if name.endswith(FAULTS) and not name.startswith("channel."):
                lines.append(f"Fault {name}: {count}")
        return "\n".join(lines)

    def figure(self) -> "Figure":
        figure, (paths, response, errors) = plots.new_figure(1, 3, figsize=(15, 4.2))
        example = self._example
        true, found = true_and_found(self._link, example)
        plots.plot_paths(true, ax=paths, label="True", facecolors="none", edgecolors="C0")
        plots.plot_paths(found, ax=paths, label="Found", marker="x", color="C1", s=36)
        note = f"\n{RELATIVE_ANGLES}" if example.get("relative_angles") else ""
        paths.set_title(f"Paths in sounding {example['pdu_num']}{note}")
        paths.legend()
        plots.plot_csi(self._link.downlink, *self._example_channels, ax=response, antenna=0)
        response.set_title(f"Downlink of antenna 0 in sounding {example['pdu_num']}")
        self._draw_errors(errors)
        return figure

    def _draw_errors(self, axes: "Axes") -> None:
        user = self._example["user"]
        seconds = self._values("pdu_num", user) * self._link.sounding_period
        for key in OVER_TIME:
            if key in self._errors:
                axes.plot(seconds, self._values(key, user), label=self._errors[key])
        whose = f" of user {user}" if self._users > 1 else ""
        axes.set(xlabel="Time (s)", ylabel="NMSE (dB)", title=f"Error of the CSI{whose}")
        axes.grid(True, alpha=0.3)
        axes.legend()

    def _values(self, key: str, user: int | None = None) -> NDArray[np.float64]:
        values = np.array(self._figures[key])
        return values if user is None else values[np.array(self._figures["user"]) == user]

    def _median(self, key: str, user: int | None = None) -> float | None:
        values = self._values(key, user)
        values = values[~np.isnan(values)]
        return round(float(np.median(values)), 2) if len(values) else None

    def _rate_summary(self) -> dict[str, Any]:
        settled = self._rates[len(self._rates) // 2 :]
        measured, perfect = np.mean(settled, axis=0) if settled else np.zeros((2, self._users))
        with np.errstate(divide="ignore"):
            sinr_db = 10 * np.log10(2**measured - 1)
        return {
            "sum_rate": round(float(measured.sum()), 2),
            "perfect_sum_rate": round(float(perfect.sum()), 2),
            "sum_rate_share": round(float(measured.sum() / perfect.sum()), 3) if settled else None,
            "each_user": [
                {
                    "user": user,
                    "completed": self._completed[user],
                    "nmse_at_use_db": self._median("nmse_at_use_db", user),
                    "sinr_db": round(float(sinr_db[user]), 2),
                }
                for user in range(self._users)
            ],
        }
