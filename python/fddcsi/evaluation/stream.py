"""The station's and the user's loops on a known channel that changes with time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import non_negative_number, positive_number, whole_number
from ..core.link import Band, Link
from ..core.metrics import Channel, aligned_nmse_db, beamforming_loss_db
from ..downlink import Reconstruction
from ..downlink.plan import check_link
from ..loop import LoopPlan, StationLoop, UserLoop
from .exchange import Stopwatch, checked_channel, pilots_through
from .noise import Seed, generator, mean_power, noise_variance, with_noise

_MOST_SOUNDINGS = 10_000_000
_ROUNDING = 1e-9  # of a period: a time that should be a whole number of them stays one

ChannelAt = Callable[[Band, float], Channel]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StreamResult:
    """What `run_stream` returns. Each array but the channels has one entry for each sounding.

    Errors are in dB, after one common delay and phase. They are 0 until the first report arrives.

    Attributes:
        time: Seconds from the first sounding to the moment at which the CSI is used.
        nmse_at_use_db: The error of the CSI that is predicted for that moment.
        held_nmse_db: The error, at that moment, of the newest CSI held unchanged.
        nmse_db: The error of newly reported CSI at the moment of its own pilots, or NaN if none.
        beamforming_loss_db: The power that a beam matched to the prediction loses.
        estimated_nmse_db, model_mismatch, too_fast: What the prediction says of itself.
        announcement_bytes, report_bytes, pilots: What was sent, whether or not it arrived.
        station_seconds, user_seconds: The processor time that each end spent.
        csi, held_csi, true_csi: [subcarrier, antenna] at the last moment of use.
        station: The `StationLoop`, as the last sounding left it.
    """

    time: NDArray[np.float64]
    nmse_at_use_db: NDArray[np.float64]
    held_nmse_db: NDArray[np.float64]
    nmse_db: NDArray[np.float64]
    beamforming_loss_db: NDArray[np.float64]
    estimated_nmse_db: NDArray[np.float64]
    model_mismatch: NDArray[np.bool_]
    too_fast: NDArray[np.bool_]
    announcement_bytes: NDArray[np.int64]
    report_bytes: NDArray[np.int64]
    pilots: NDArray[np.int64]
    station_seconds: NDArray[np.float64]
    user_seconds: NDArray[np.float64]
    csi: Reconstruction
    held_csi: Channel
    true_csi: Channel
    station: StationLoop

    def __repr__(self) -> str:
        late = slice(len(self.time) // 2, None)
        predicted, held = np.median([self.nmse_at_use_db[late], self.held_nmse_db[late]], axis=1)
        size = np.mean((self.announcement_bytes + self.report_bytes)[late])
        return (
            f"<StreamResult of {len(self.time)} soundings. In the second half: {predicted:.1f} dB "
            f"predicted, {held:.1f} dB held, {size:.0f} bytes a sounding>"
        )


def run_stream(
    link: Link,
    channel: Any,
    soundings: int,
    snr_db: float | None = None,
    *,
    period: float | None = None,
    ahead: float = 1.0,
    loss: float = 0.0,
    timing_error: float = 30e-9,
    seed: Seed = 0,
    **station_options: Any,
) -> StreamResult:
    """Runs a `StationLoop` and a `UserLoop` on a changing channel, and scores CSI when it is used.

    Sounding n is heard at n · period, and its pilots are sent `link.turnaround` later. Their
    report arrives before the first sounding after them. The two ends exchange only bytes, and
    share no clock: each burst arrives with a random phase and delay.

    Args:
        link: The array, the two bands and the turnaround.
        channel: A simulator's scene, or a function `channel(band, time)` that returns
            [subcarrier, antenna] for `link.uplink` or `link.downlink` at a time in seconds.
        soundings: How many.
        snr_db: As for `run_loop`, at time 0. The noise then stays the same.
        period: In seconds; `link.sounding_period` by default.
        ahead: Periods from a sounding's pilots to the use of the CSI. 1 is the next burst.
        loss: The share of downlink bursts that is lost, and of the reports that remain.
        timing_error: The most seconds by which a burst is early or late.
        seed: Of the noise, the losses and a scene, or a NumPy generator.
        station_options: For `StationLoop`, such as `feedback_bits` or `self_calibrate`.

    Example:
        >>> result = run_stream(link, MovingScene(speed=3), 40, snr_db=15)
        >>> result.nmse_at_use_db[-1], result.held_nmse_db[-1]
    """
    check_link(link)
    soundings = whole_number("soundings", soundings, 1, _MOST_SOUNDINGS)
    lead = non_negative_number("ahead", ahead)
    bands = link.uplink, link.downlink
    if period is not None:
        link = replace(link, sounding_period=positive_number("period", period))
    random = generator(seed)
    scene_seed = seed if isinstance(seed, int | np.integer) else random.integers(1 << 32)
    truth = _channel_function(link, channel, int(scene_seed), bands)
    air = _Air(link, truth, random, snr_db, loss, timing_error)
    station, user = StationLoop(link, **station_options), UserLoop(link)

    under_way: deque[tuple[bytes, Channel]] = deque()
    held, rows = np.zeros(link.downlink.shape, np.complex64), []
    for number in range(soundings):
        now = number * link.sounding_period
        station_time, user_time = Stopwatch(), Stopwatch()
        sounding = air.sounding(now)
        with station_time:
            plan = station.plan(sounding, time=now)
            announcement = plan.to_bytes()
        at_pilots = truth(link.downlink, now + link.turnaround)
        received, report = air.pilots(at_pilots, plan), b""
        if air.delivers():
            with user_time:
                report = user.answer(announcement, received)
        under_way.append((report if air.delivers() else b"", at_pilots))

        fresh_db = math.nan
        if len(under_way) > _periods(link, link.turnaround):
            arrived, then = under_way.popleft()
            with station_time:
                answered = station.take_report(arrived)
            if answered is not None:
                held = station.reconstruct()
                fresh_db = aligned_nmse_db(held, then, link.downlink_mask)

        used = now + link.turnaround + lead * link.sounding_period
        with station_time:
            csi = station.predict(used)
        true_csi = truth(link.downlink, used)
        rows.append(
            {
                "time": used,
                "nmse_at_use_db": aligned_nmse_db(csi, true_csi, link.downlink_mask),
                "held_nmse_db": aligned_nmse_db(held, true_csi, link.downlink_mask),
                "nmse_db": fresh_db,
                "beamforming_loss_db": beamforming_loss_db(csi, true_csi, link.downlink_mask),
                "estimated_nmse_db": csi.estimated_nmse_db,
                "model_mismatch": csi.model_mismatch,
                "too_fast": csi.too_fast,
                "announcement_bytes": len(announcement),
                "report_bytes": len(report),
                "pilots": len(received),
                "station_seconds": station_time.seconds,
                "user_seconds": user_time.seconds,
            }
        )
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return StreamResult(**columns, csi=csi, held_csi=held, true_csi=true_csi, station=station)


class _Air:
    """Makes what the receivers hear. The same seed loses the same bursts, whatever is sent."""

    def __init__(
        self,
        link: Link,
        truth: ChannelAt,
        random: np.random.Generator,
        snr_db: float | None,
        loss: float,
        timing_error: float,
    ) -> None:
        if non_negative_number("loss", loss) > 1:
            raise ValueError(f"loss is a share from 0 to 1, not {loss}")
        self._link, self._truth, self._loss = link, truth, loss
        self._timing_error = non_negative_number("timing_error", timing_error)
        self._random, self._pilot_random = map(generator, random.integers(1 << 62, size=2))
        self._uplink_noise, self._downlink_noise = (
            noise_variance(mean_power(truth(band, 0.0)[band.mask]), snr_db)
            for band in (link.uplink, link.downlink)
        )

    def sounding(self, time: float) -> Channel:
        band = self._link.uplink
        heard = self._truth(band, time) * self._clock_error(band)[:, None]
        return with_noise(self._random, heard, self._uplink_noise)

    def pilots(self, h_downlink: Channel, plan: LoopPlan) -> Channel:
        turn = self._clock_error(self._link.downlink)[plan.subcarrier]
        heard = pilots_through(h_downlink, plan) * turn
        return with_noise(self._pilot_random, heard, self._downlink_noise)

    def delivers(self) -> bool:
        return self._random.random() >= self._loss

    def _clock_error(self, band: Band) -> Channel:
        phase, lateness = self._random.uniform(-1, 1, 2)
        turns = phase - band.offsets * lateness * self._timing_error
        return np.exp(2j * np.pi * turns).astype(np.complex64)


def _periods(link: Link, time: float) -> int:
    return math.floor(time / link.sounding_period + _ROUNDING)


def _channel_function(link: Link, channel: Any, seed: int, bands: tuple[Band, Band]) -> ChannelAt:
    """`bands` are the caller's own, so that its function can tell them apart with `is`."""

    def of_scene(band: Band, time: float) -> Channel:
        if hasattr(channel, "at"):
            paths = channel.at(link, seed, time)
        else:
            paths = channel.draw(link, seed, _periods(link, time))
        return paths.uplink_channel(link) if band is bands[0] else paths.downlink_channel(link)

    given = of_scene if hasattr(channel, "draw") else channel
    if not callable(given):
        raise ValueError(
            "channel must be a scene or a function channel(band, time), not "
            f"{type(channel).__name__}; run_loop takes a fixed pair of channels"
        )

    def checked(band: Band, time: float) -> Channel:
        h = given(bands[band is link.downlink], time)
        return checked_channel(f"the channel at {time:g} s", band, h)

    return checked
