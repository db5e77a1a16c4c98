"""What `fddcsi replay` keeps of each sounding, and says at the end."""

import math
from array import array
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..blocks.message_block import MessageBlock
from ..blocks.pdu import DeviceTime, Meta
from ..core.link import Link
from ..core.metrics import decibels
from ..files.geometry import sees_elevation
from ..recording.csi_log_file import CsiLogWriter
from ..waveform import max_frequency_offset

# The extractor's counters of what the recording itself lacks or spoils.
_FAULTS = {
    "overflows": "gap(s) where the radio lost samples",
    "cut": "burst(s) cut by a gap",
    "header_errors": "burst(s) too weak to read",
    "off_frequency": "burst(s) too far off in frequency",
    "clipped": "clipped sounding(s)",
}
_MEDIANS = ("paths", "snr_db", "frequency_offset_hz")
_POOR_FIT = 0.1  # of a sounding's power, left by its paths beyond twice its noise

Summary = dict[str, Any]


class Soundings(MessageBlock):
    """Takes `paths` PDUs. Those within the `calibrating` times stay out of the medians."""

    def __init__(
        self,
        link: Link,
        calibrating: list[tuple[DeviceTime, DeviceTime]],
        log: CsiLogWriter | None,
        log_all: bool,
    ) -> None:
        super().__init__("replay")
        self._array, self._calibrating = link.array, calibrating
        self._log, self._log_all = log, log_all
        self._users: dict[int, dict[str, array[float]]] = defaultdict(
            lambda: defaultdict(lambda: array("f"))
        )
        self.error: OSError | None = None
        self.on_pdu("paths", self._add, backlog=None)

    def _add(self, meta: Meta, gain: NDArray[Any]) -> None:
        calibrating = any(start <= meta["rx_time"] < end for start, end in self._calibrating)
        if self._log and not self.error and (self._log_all or not calibrating):
            try:
                self._log.add_paths(meta | {"calibrating": calibrating}, gain)
            except OSError as error:
                self.error = error
        self.tally.count("calibration_soundings" if calibrating else "soundings")
        if calibrating:
            return
        power = abs(gain.reshape(len(gain), self._array.polarisations)) ** 2
        values = {"paths": len(gain), "snr_db": meta["snr_db"]}
        values["frequency_offset_hz"] = meta["frequency_offset"]
        if len(gain):
            values |= self._strongest(meta, power[0])
        for name, value in values.items():
            self._users[meta.get("user", 0)][name].append(value)
        total = power.mean(axis=1).sum() + meta["residual_power"]
        noise_share = 1 / (1 + 10 ** (meta["snr_db"] / 10))
        if meta["residual_power"] > (_POOR_FIT + 2 * noise_share) * total:
            self.tally.count("poor_fits")

    def _strongest(self, meta: Meta, power: NDArray[Any]) -> dict[str, float]:
        values = {} if self._array.spacing is None else {"angle_rad": meta["angle"][0]}
        if sees_elevation(self._array):
            values["elevation_rad"] = meta["elevation"][0] if "elevation" in meta else 0.0
        names = ("power_db",) if len(power) == 1 else ("power_0_db", "power_1_db")
        return values | {name: decibels(each) for name, each in zip(names, power, strict=True)}

    def summary(self) -> Summary:
        counts, users = self.counters(), sorted(self._users.items())
        pooled = {name: [v for _, values in users for v in values[name]] for name in _MEDIANS}
        return {
            "soundings": counts["soundings"],
            "calibration_soundings": counts["calibration_soundings"],
            **_medians(pooled),
            "users": [
                {"user": user, "soundings": len(values["paths"]), **_medians(values)}
                for user, values in users
            ],
        }

    def notes(self) -> list[str]:
        if not (poor := self.counters()["poor_fits"]):
            return []
        return [
            f"in {poor} sounding(s) the paths explain little of the channel. Likely causes: "
            "channels out of order or not aligned, another array than the link's, no calibration "
            "or a stale one, interference, or too few paths allowed"
        ]


def describe(summary: Summary) -> list[str]:
    lines = [f"{summary['soundings']} sounding(s) in {summary['duration_s']:.6g} s of samples"]
    if count := summary["calibration_soundings"]:
        lines.append(f"{count} more were for calibration, and are set apart; --all logs them too")
    if summary["calibration"]:
        lines.append(f"calibrated by {summary['calibration']}")
    for user in summary["users"]:
        if len(summary["users"]) > 1:
            lines.append(f"user {user['user']}: {user['soundings']} sounding(s)")
        lines += _describe_user(user)
    for counter, meaning in _FAULTS.items():
        if count := summary["counters"].get(f"pilot_extractor.{counter}"):
            lines.append(f"{count} {meaning}")
    log = summary["log"]
    return [*lines, f"Paths saved in {log}" if log else "--log FILE saves each sounding's paths"]


def why_none_was_found(link: Link, link_file: str | None, counters: Counter[str]) -> str:
    reach = max_frequency_offset(link)
    offset = (
        f"a frequency offset outside ±{reach / 1e3:.3g} kHz "
        f"(±{reach / link.uplink_carrier * 1e6:.3g} ppm), which is the range searched"
    )
    if seen := counters["pilot_extractor.off_frequency"]:
        return f"no sounding was found: {seen} burst(s) of this link have {offset}"
    causes = [f"it was not made with {link_file}"] if link_file else []
    causes += [offset, "a user that was silent or too weak", "I and Q swapped"]
    return f"no sounding was found. Likely causes: {'; '.join(causes)}"


def _medians(values: dict[str, Any]) -> Summary:
    return {
        f"median_{name}": float(np.median(each)) if each else None for name, each in values.items()
    }


def _describe_user(user: Summary) -> list[str]:
    lines = [
        f"median: {user['median_paths']:g} path(s), SNR {user['median_snr_db']:.1f} dB, "
        f"frequency offset {user['median_frequency_offset_hz']:.0f} Hz"
    ]
    strongest = [
        f"{name} {math.degrees(user[f'median_{name}_rad']):.1f}°"
        for name in ("angle", "elevation")
        if f"median_{name}_rad" in user
    ]
    powers = {"": "power", "_0": "polarisation 0 at", "_1": "polarisation 1 at"}
    strongest += [
        f"{words} {user[f'median_power{key}_db']:.1f} dB"
        for key, words in powers.items()
        if f"median_power{key}_db" in user
    ]
    return lines + [f"median of the strongest path: {', '.join(strongest)}"] * bool(strongest)
