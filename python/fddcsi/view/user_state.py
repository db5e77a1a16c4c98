"""What the live view knows of one user: the newest PDUs, checked, and a short history. No Qt."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..blocks.loop_pdus import checked_grid, read_paths, sounding_number
from ..blocks.pdu import Meta, require
from ..calibration import Calibration
from ..calibration.calibration import inverse
from ..core import limits
from ..core.bounded import BoundedDict
from ..core.link import Link
from ..core.metrics import Channel, decibels
from ..estimation import Paths

HISTORY = 300  # soundings
# A sounding's score comes a few soundings after its paths, and the two are drawn together.
KEPT_SOUNDINGS = 16
MAX_DB = 300.0


class Places(NamedTuple):
    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    elevation: NDArray[np.float64]


class Errors(NamedTuple):
    """In dB, and NaN where not known.

    `estimated` and `true` are those of the CSI at its own pilots. The rest belong to what the
    station could use for that same burst, before its report came.
    """

    sounding: int
    estimated: float
    true: float = math.nan
    mismatch: bool = False
    held: float = math.nan
    predicted: float = math.nan
    estimated_at_use: float = math.nan
    too_fast: bool = False


class Prediction(NamedTuple):
    estimated: float = math.nan
    too_fast: bool = False


@dataclass(frozen=True, eq=False)
class Uplink:
    sounding: int
    paths: Paths
    snr_db: float
    relative_angles: bool
    measured: Channel | None = None
    true_paths: Places | None = None


@dataclass(frozen=True, eq=False)
class Downlink:
    csi: Channel
    errors: Errors
    feedback_bytes: float
    arrived: float  # by time.monotonic()
    truth: Channel | None = None
    true_paths: Places | None = None  # relative to the strongest path found


@dataclass(frozen=True, eq=False)
class Snapshot:
    uplink: Uplink | None
    downlink: Downlink | None
    errors: list[Errors]  # of the downlink, or of the uplink fit where there is no downlink


class UserState:
    """One thread may call the `take_` methods while another takes snapshots."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._lock = threading.Lock()
        self._measured: BoundedDict[int, Channel] = BoundedDict(KEPT_SOUNDINGS)
        self._uplinks: BoundedDict[int, Uplink] = BoundedDict(KEPT_SOUNDINGS)
        self._predictions: BoundedDict[int, Prediction] = BoundedDict(KEPT_SOUNDINGS)
        self._downlink: Downlink | None = None
        self._uplink_errors: deque[Errors] = deque(maxlen=HISTORY)
        self._downlink_errors: deque[Errors] = deque(maxlen=HISTORY)

    def take_sounding(self, meta: Meta, channel: NDArray[Any]) -> None:
        number = sounding_number(meta)
        checked_grid(channel[None], *self.link.uplink.shape)
        with self._lock:
            self._measured.put(number, channel)

    def take_paths(self, meta: Meta, gain: NDArray[Any]) -> None:
        self._places(meta)
        paths = read_paths(self.link, meta, gain)
        relative = meta.get("relative_angles") is True
        uplink = Uplink(sounding_number(meta), paths, figure(meta, "snr_db"), relative)
        total = float(paths.power.sum()) + paths.residual_power
        residual = decibels(paths.residual_power / total) if paths.residual_power else math.nan
        with self._lock:
            self._uplinks.put(uplink.sounding, uplink)
            _record(self._uplink_errors, Errors(uplink.sounding, residual))

    def take_csi(self, meta: Meta, channel: NDArray[Any]) -> None:
        self._store(self._read_downlink(meta, checked_grid(channel[None], *self._shape)[0]))

    def take_prediction(self, meta: Meta, channel: NDArray[Any]) -> None:
        checked_grid(channel[None], *self._shape)
        prediction = Prediction(figure(meta, "estimated_nmse_db"), meta.get("too_fast") is True)
        burst = sounding_number(meta)
        with self._lock:
            self._predictions.put(burst, prediction)

    def take_scores(self, meta: Meta, channels: NDArray[Any]) -> None:
        if len(checked_grid(channels, *self._shape)) != 2:
            raise ValueError("a scores PDU holds two channels: the CSI and the truth")
        found, true = self._places(meta), self._places(meta, "true_")
        origin = found.delay[0] if found.delay.size else 0.0
        true = true._replace(delay=true.delay - origin)
        downlink = self._read_downlink(meta, channels[0])
        self._store(replace(downlink, truth=channels[1], true_paths=true))

    def snapshot(self, calibration: Calibration | None) -> Snapshot:
        with self._lock:
            downlink, uplinks, measured = self._downlink, {**self._uplinks}, {**self._measured}
            errors = list(self._downlink_errors or self._uplink_errors)
        if not uplinks:
            return Snapshot(None, downlink, errors)
        # The newest sounding of which most is known, since ports are served in no order.
        scored = downlink.errors.sounding if downlink and downlink.true_paths else None
        number = max(reversed(uplinks), key=lambda known: (known in measured, known == scored))
        uplink = uplinks[number]
        if number in measured and calibration:
            uplink = replace(uplink, measured=measured[number] * inverse(calibration.rx))
        elif number in measured and not uplink.relative_angles:  # or its chains are unknown here
            uplink = replace(uplink, measured=measured[number])
        true = downlink.true_paths if downlink and number == scored else None
        # Angles with an unknown turn cannot be held against the true ones.
        if true and len(uplink.paths) and not uplink.relative_angles:
            true = true._replace(delay=true.delay + uplink.paths.delay[0])
            uplink = replace(uplink, true_paths=true)
        return Snapshot(uplink, downlink, errors)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.link.downlink.shape

    def _places(self, meta: Meta, prefix: str = "") -> Places:
        delay, angle = (require(meta, prefix + key, np.ndarray) for key in ("delay", "angle"))
        elevation = np.asarray(meta.get(prefix + "elevation", np.zeros_like(angle)))
        places = Places(delay, angle, elevation)
        if any(values.dtype != float or values.shape != (delay.size,) for values in places):
            raise ValueError("delay, angle and elevation must be f64 vectors of one length")
        if delay.size > limits.MAX_PATHS:
            raise ValueError(f"there may be at most {limits.MAX_PATHS} paths")
        symbol = 1 / self.link.subcarrier_spacing
        if not ((abs(delay) <= 2 * symbol).all() and (np.abs([angle, elevation]) <= np.pi).all()):
            raise ValueError("delay must be in seconds, and angle and elevation in radians")
        return places

    def _read_downlink(self, meta: Meta, csi: Channel) -> Downlink:
        burst = sounding_number(meta, "burst_num" if "burst_num" in meta else "pdu_num")
        with self._lock:
            prediction = self._predictions.get(burst, Prediction())
        errors = Errors(
            sounding_number(meta),
            estimated=figure(meta, "estimated_nmse_db"),
            true=figure(meta, "downlink_nmse_db"),
            mismatch=meta.get("model_mismatch") is True,
            held=figure(meta, "held_nmse_db"),
            estimated_at_use=prediction.estimated,
            too_fast=prediction.too_fast or meta.get("too_fast") is True,
        )
        # A scorer that gets no predictions repeats the held error as `nmse_at_use_db`.
        if "estimated_nmse_at_use_db" in meta:
            errors = errors._replace(
                predicted=figure(meta, "nmse_at_use_db"),
                estimated_at_use=figure(meta, "estimated_nmse_at_use_db"),
            )
        size = meta.get("feedback_bytes")
        return Downlink(csi, errors, size if isinstance(size, int) else math.nan, time.monotonic())

    def _store(self, downlink: Downlink) -> None:
        with self._lock:
            # With `scores` and `csi` both connected, each sounding comes twice.
            if downlink.truth is None and self._downlink and self._downlink.truth is not None:
                return
            self._downlink = downlink
            _record(self._downlink_errors, downlink.errors)


def figure(meta: Meta, key: str) -> float:
    """A figure in dB that a plot can hold; NaN if the PDU has none."""
    if key not in meta:
        return math.nan
    value = require(meta, key, float)
    return value if math.isnan(value) else min(max(value, -MAX_DB), MAX_DB)


def _record(history: deque[Errors], errors: Errors) -> None:
    # A restarted user counts from somewhere else.
    if history and not -KEPT_SOUNDINGS < errors.sounding - history[-1].sounding < 100 * HISTORY:
        history.clear()
    history.append(errors)
