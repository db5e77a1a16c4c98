"""The whole loop, once, on a pair of known channels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.checks import non_negative_number, one_of, positive_number
from ..core.link import Link
from ..core.metrics import Channel, aligned_nmse_db, beamforming_loss_db, nmse_db
from ..downlink import (
    GainReport,
    PilotPlan,
    Reconstruction,
    estimate_gains,
    plan_pilots,
    reconstruct,
)
from ..downlink.plan import check_link
from ..downlink.planning import METHODS
from ..estimation import PathEstimator, Paths
from ..loop import StationLoop, UserLoop
from .exchange import Plan, Stopwatch, checked_channel, pilots_through
from .noise import Seed, generator, mean_power, noise_variance, pilot_noise, with_noise

_Outcome = tuple[Paths, Plan, bytes, Reconstruction]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LoopResult:
    """What `run_loop` returns. Errors are in dB, on the usable tones.

    Attributes:
        csi: The station's downlink channel [subcarrier, antenna], with its own error estimate.
        paths: What the station found in the uplink.
        nmse_db: The error of `csi`. Except on a line, it is taken after one common delay and phase.
        beamforming_loss_db: The power that a beam matched to `csi` loses.
        uplink_nmse_db: The error of the paths' fit; None if the paths were given.
        announcement, report: The bytes that went to the user, and those that came back.
        pilot_tones: [pilot], the subcarrier of each.
        symbols: How many OFDM symbols the pilots took.
        station_seconds, user_seconds: The processor time that each end spent.
    """

    csi: Reconstruction
    paths: Paths
    nmse_db: float
    beamforming_loss_db: float
    uplink_nmse_db: float | None
    announcement: bytes
    report: bytes
    pilot_tones: NDArray[np.int64]
    symbols: int
    station_seconds: float
    user_seconds: float

    @property
    def announcement_bytes(self) -> int:
        """The announcement's size, framing included."""
        return len(self.announcement)

    @property
    def report_bytes(self) -> int:
        """The report's size, framing included."""
        return len(self.report)

    @property
    def pilots(self) -> int:
        """How many pilots the station sent."""
        return len(self.pilot_tones)

    @property
    def estimated_nmse_db(self) -> float:
        """The error that the station expects, without knowing the truth."""
        return self.csi.estimated_nmse_db

    def __repr__(self) -> str:
        return (
            f"<LoopResult: NMSE {self.nmse_db:.1f} dB from {len(self.paths)} paths and "
            f"{self.pilots} pilots; {self.announcement_bytes} bytes announced, "
            f"{self.report_bytes} reported>"
        )


def run_loop(
    link: Link,
    h_uplink: ArrayLike | Paths,
    h_downlink: ArrayLike,
    snr_db: float | None = None,
    *,
    pilot_type: int = 1,
    comb: int = 4,
    feedback_bits: int | None = None,
    method: str = "enhanced",
    common_delay: bool = True,
    seed: Seed = 0,
    channel_power: float | None = None,
    measurement_noise: float = 0.0,
    **estimator_options: Any,
) -> LoopResult:
    """Runs the whole loop once: sounding, paths, announcement, pilots, report and CSI.

    The station sees only the noisy uplink and the report, and the user only the announcement and
    the noisy pilots. The true channels serve to make those, and to score the result.

    On a uniform line this calls the one-shot functions, from `PathEstimator` to `reconstruct`. On
    any other array it is the first sounding of a `StationLoop` and a `UserLoop`.

    Args:
        link: The array and the two bands.
        h_uplink: The true uplink [subcarrier, antenna], or on a line the `Paths` found in it.
        h_downlink: The true downlink [subcarrier, antenna].
        snr_db: The channel's power on one tone and antenna, over the noise in the sounding and in
            each pilot. None adds no noise.
        pilot_type, comb, feedback_bits, method: As for `plan_pilots`.
        common_delay: As for `estimate_gains`. False, with the published method, is the paper.
        seed: Of the noise, or a NumPy generator. The uplink's is the same for any other options.
        channel_power: The power that `snr_db` refers to; by default each channel's own mean.
        measurement_noise: If `h_downlink` was measured, the variance of the noise in it. Without
            this, pilots on one tone share that noise, and the user takes it for channel.
        estimator_options: Any of `EstimatorOptions`.

    Example:
        >>> result = run_loop(link, h_uplink, h_downlink, snr_db=10, feedback_bits=128)
        >>> result.nmse_db, result.announcement_bytes, result.report_bytes
    """
    check_link(link)
    random = generator(seed)
    if channel_power is not None:
        positive_number("channel_power", channel_power)

    def noise_in(h: Channel, mask: NDArray[np.bool_]) -> float:
        return noise_variance(channel_power or mean_power(h[mask]), snr_db)

    downlink = checked_channel("h_downlink", link.downlink, h_downlink)
    added = noise_in(downlink, link.downlink_mask)
    measured = non_negative_number("measurement_noise", measurement_noise)

    def through_the_air(plan: Plan) -> Channel:
        noise = pilot_noise(random, plan.subcarrier, plan.weights, added, measured)
        return pilots_through(downlink, plan) + noise

    ends = _Ends(link, through_the_air, pilot_type, comb, feedback_bits or None)
    on_a_line, uplink = link.array.is_line, None
    if not on_a_line and (one_of("method", method, METHODS) == "published" or not common_delay):
        raise ValueError("the published method needs a uniform line of one polarisation")
    if isinstance(h_uplink, Paths):
        if not on_a_line:
            raise ValueError("on this array the station needs the uplink channel, not its paths")
        if estimator_options:
            raise ValueError(f"the paths are given, so {', '.join(estimator_options)} has no use")
        paths, plan, report, csi = ends.one_shot(h_uplink, method, common_delay)
    else:
        uplink = checked_channel("h_uplink", link.uplink, h_uplink)
        sounding = with_noise(random, uplink, noise_in(uplink, link.uplink_mask))
        if on_a_line:
            found = ends.find_paths(sounding, method, estimator_options)
            paths, plan, report, csi = ends.one_shot(found, method, common_delay)
        else:
            paths, plan, report, csi = ends.first_of_a_stream(sounding, estimator_options)
    return LoopResult(
        csi=csi,
        paths=paths,
        nmse_db=(nmse_db if on_a_line else aligned_nmse_db)(csi, downlink, link.downlink_mask),
        beamforming_loss_db=beamforming_loss_db(csi, downlink, link.downlink_mask),
        uplink_nmse_db=(
            None if uplink is None else nmse_db(paths.uplink_channel(), uplink, link.uplink_mask)
        ),
        announcement=plan.to_bytes(),
        report=report,
        pilot_tones=plan.subcarrier,
        symbols=plan.symbols,
        station_seconds=ends.station_time.seconds,
        user_seconds=ends.user_time.seconds,
    )


class _Ends:
    """The station and the user. Only bytes and `through_the_air` pass between them."""

    def __init__(
        self,
        link: Link,
        through_the_air: Callable[[Plan], Channel],
        pilot_type: int,
        comb: int,
        feedback_bits: int | None,
    ) -> None:
        self._link, self._through_the_air = link, through_the_air
        self._settings = pilot_type, comb, feedback_bits
        self.station_time, self.user_time = Stopwatch(), Stopwatch()

    def find_paths(self, sounding: Channel, method: str, options: dict[str, Any]) -> Paths:
        estimator = PathEstimator(self._link, method=method, **options)
        with self.station_time:
            return estimator.estimate(sounding)

    def one_shot(self, paths: Paths, method: str, common_delay: bool) -> _Outcome:
        with self.station_time:
            plan = plan_pilots(self._link, paths, *self._settings, method=method)
            announcement, _ = plan.to_bytes(), plan.weights  # made on first use, so timed here
        received = self._through_the_air(plan)
        with self.user_time:
            heard = PilotPlan.from_bytes(self._link, announcement)
            report = estimate_gains(heard, received, common_delay).to_bytes()
        with self.station_time:
            csi = reconstruct(plan, GainReport.from_bytes(plan, report))
        return paths, plan, report, csi

    def first_of_a_stream(self, sounding: Channel, options: dict[str, Any]) -> _Outcome:
        station, user = StationLoop(self._link, *self._settings, **options), UserLoop(self._link)
        with self.station_time:
            plan = station.plan(sounding, time=0.0)
        received = self._through_the_air(plan)
        with self.user_time:
            report = user.answer(plan.to_bytes(), received)
        with self.station_time:
            station.take_report(report)
            csi = station.predict(self._link.turnaround)
        paths = station.paths
        if paths is None:  # nothing rose above the noise
            paths = PathEstimator(self._link, **options).estimate(sounding)
        return paths, plan, report, csi
