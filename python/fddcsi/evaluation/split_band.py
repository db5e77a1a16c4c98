"""The loop on a measured channel: one part of its band is the uplink, another the downlink.

The measurement is also the reference, noise and all. So that no method gains by fitting that
noise, the downlink is scored only on tones that carried no pilot. So that none is misled into
fitting it, each pilot's noise is made independent of the others'.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import one_of, positive_number, whole_number
from ..core.link import Link
from ..core.metrics import Channel, align, beamforming_loss_db, decibels, nmse_db
from ..downlink import infer_downlink
from ..estimation import PathEstimator, Paths
from ..files.measurement import Measurement
from .noise import checked_snr_db, mean_power
from .one_sounding import LoopResult, run_loop
from .workers import outcomes, with_progress

NO_FEEDBACK = "no_feedback"
METHODS = ("enhanced", "published", NO_FEEDBACK)
EQUAL_BYTES = "equal_bytes"  # the enhanced method, held to the size of the published one's report
_LINE_METHODS = ("published", EQUAL_BYTES)
_LEAST_TONES = 8
_HELD_OUT_SHARE = 0.2
_BYTES_OVER_BUDGET = 8  # that a report may take, as `plan_pilots` says
_LEAST_BUDGET_BITS = 16


@dataclass(frozen=True)
class Bands:
    """Two ranges of a measurement's subcarriers."""

    uplink: slice
    downlink: slice


@dataclass(frozen=True, kw_only=True)
class Score:
    """One method on one snapshot. Powers are in dB relative to that band's measured channel.

    Attributes:
        uplink_nmse_db: Of the paths' fit, on the tones that they were fitted to.
        uplink_noise_db, downlink_noise_db: The measurement's own noise, as the estimator sees it.
            The second is the floor under `downlink_nmse_db`. An NMSE minus it is error over noise
            power, which the paper calls MSE.
        estimated_nmse_db, model_mismatch: What the reconstruction says of itself.
    """

    snapshot: int
    method: str
    paths: Paths
    uplink_nmse_db: float
    downlink_nmse_db: float
    beamforming_loss_db: float
    uplink_noise_db: float
    downlink_noise_db: float
    scored_tones: int
    pilots: int = 0
    feedback_bytes: int = 0
    announcement_bytes: int = 0
    estimated_nmse_db: float | None = None
    model_mismatch: bool | None = None


def split_bands(
    measurement: Measurement,
    *,
    uplink_width: float | None = None,
    downlink_width: float | None = None,
    uplink_carrier: float | None = None,
    downlink_carrier: float | None = None,
) -> Bands:
    """Chooses two bands of a measurement for `evaluate`.

    By default the uplink is the lower half of the measured tones and the downlink the upper.

    A band without a carrier lies at the edge away from the other. All arguments are in Hz.
    """
    frequencies, spacing = measurement.frequencies, measurement.subcarrier_spacing
    measured = np.flatnonzero(measurement.valid.any(axis=0))
    first, end = int(measured[0]), int(measured[-1]) + 1
    widths = {"uplink": uplink_width, "downlink": downlink_width}
    counts = {
        name: round(min(positive_number(f"{name}_width", width) / spacing, 2 * len(frequencies)))
        for name, width in widths.items()
        if width is not None
    }
    share = min((end - first) // 2, end - first - sum(counts.values()))
    middle = (frequencies[first] + frequencies[end - 1]) / 2
    uplink_is_lower = (uplink_carrier or middle) <= (downlink_carrier or middle)

    def band(name: str, carrier: float | None, is_lower: bool) -> slice:
        count = counts.get(name, share)
        start = first if is_lower else end - count
        if carrier is not None:
            offset = positive_number(f"{name}_carrier", carrier) - frequencies[0]
            start = round(offset / spacing) - count // 2
        if count < _LEAST_TONES:
            raise ValueError(
                f"the {name} would have {max(count, 0)} subcarriers of {spacing:g} Hz, and needs "
                f"at least {_LEAST_TONES}; check the bands' widths"
            )
        if start < 0 or start + count > len(frequencies):
            raise ValueError(
                f"the {name} does not fit into the measurement, which runs from "
                f"{frequencies[0] / 1e6:.9g} to {frequencies[-1] / 1e6:.9g} MHz; check the "
                f"{name}'s width and carrier"
            )
        return slice(start, start + count)

    uplink = band("uplink", uplink_carrier, uplink_is_lower)
    downlink = band("downlink", downlink_carrier, not uplink_is_lower)
    if uplink.start < downlink.stop and downlink.start < uplink.stop:
        raise ValueError("the uplink and the downlink overlap; narrow them or move them apart")
    return Bands(uplink, downlink)


def _band_link(measurement: Measurement, bands: Bands, valid: NDArray[np.bool_]) -> Link:
    """The link of two bands of a measurement, using the tones where `valid` is true."""
    frequencies = measurement.frequencies
    uplink, downlink = frequencies[bands.uplink], frequencies[bands.downlink]
    whole = measurement.link(valid)
    return replace(
        whole,
        array=whole.array,  # a default spacing would follow the new carrier
        subcarriers=len(uplink),
        downlink_subcarriers=len(downlink),
        uplink_carrier=uplink[len(uplink) // 2],
        downlink_carrier=downlink[len(downlink) // 2],
        uplink_mask=valid[bands.uplink],
        downlink_mask=valid[bands.downlink],
    )


def evaluate(
    measurement: Measurement,
    bands: Bands,
    *,
    methods: Sequence[str] = METHODS,
    pilot_type: int = 1,
    comb: int = 4,
    feedback_bits: int | None = None,
    snr_db: float | None = None,
    seed: int = 0,
    snapshots: Iterable[int] | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Iterator[Score]:
    """Scores each method on each snapshot that has at least eight tones in both bands.

    Args:
        measurement: From `read_measurement`.
        bands: From `split_bands`.
        methods: Any of "enhanced", "published", "no_feedback" and "equal_bytes", which is the
            enhanced method with a report no larger than the published one's. The published method
            knows only a uniform line, so it and "equal_bytes" are left out on any other array.
        pilot_type, comb, feedback_bits: As for `plan_pilots`.
        snr_db: Adds noise to the uplink and to the pilots, but not to the reference.
        seed: Of the noise that is added.
        snapshots: Which to use; all by default.
        executor, progress: As for `sweep`. The scores are the same for any executor.
    """
    for method in methods:
        one_of("method", method, (*METHODS, EQUAL_BYTES))
    count = len(measurement.h)
    chosen = range(count) if snapshots is None else [range(count)[each] for each in snapshots]
    score = partial(
        score_snapshot,
        bands=bands,
        methods=methods,
        seed=whole_number("seed", seed, 0, 1 << 63),
        snr_db=checked_snr_db(snr_db),
        pilot_type=pilot_type,
        comb=comb,
        feedback_bits=feedback_bits,
    )
    tasks = (
        partial(score, replace(measurement, h=measurement.h[at : at + 1]), at) for at in chosen
    )
    with closing(outcomes(tasks, executor)) as done:
        for scores in with_progress(done, len(chosen), "snapshot", progress):
            yield from scores


def score_snapshot(
    one: Measurement, snapshot: int, bands: Bands, methods: Sequence[str], seed: int, **options: Any
) -> list[Score]:
    """`evaluate` on a measurement of one snapshot, whose number is `snapshot`.

    Every method hears the same uplink and is scored on the same tones.
    """
    valid = one.valid[0]
    if min(valid[bands.uplink].sum(), valid[bands.downlink].sum()) < _LEAST_TONES:
        return []
    link = _band_link(one, bands, valid)
    if not link.array.is_line:
        methods = [method for method in methods if method not in _LINE_METHODS]
        if not methods:
            raise ValueError("the published method needs a uniform line of one polarisation")
    uplink, downlink = one.h[0, bands.uplink], one.h[0, bands.downlink]
    downlink_link = _band_link(one, Bands(bands.downlink, bands.uplink), valid)
    uplink_noise = PathEstimator(link).estimate(uplink).noise_variance
    downlink_noise = PathEstimator(downlink_link).estimate(downlink).noise_variance

    def loop_on(link: Link, **changes: Any) -> LoopResult:
        random = np.random.default_rng([seed, snapshot])
        keywords = options | changes | {"measurement_noise": downlink_noise}
        return run_loop(link, uplink, downlink, seed=random, **keywords)

    loops = _loops(partial(loop_on, link), methods)
    paths = {method: loop.paths for method, loop in loops.items()}
    least = math.ceil(_HELD_OUT_SHARE * link.downlink_mask.sum())
    if _tones_without_pilots(link, loops).sum() < least:
        allowed, random = link.downlink_mask.copy(), np.random.default_rng([seed, snapshot, 1])
        allowed[random.choice(np.flatnonzero(allowed), least, replace=False)] = False
        loops = _loops(partial(loop_on, replace(link, downlink_mask=allowed)), methods)
    scored = _tones_without_pilots(link, loops)

    def score(method: str) -> Score:
        loop, estimate = loops[method], _downlink_estimate(method, loops[method], downlink)
        return Score(
            snapshot=snapshot,
            method=method,
            paths=paths[method],
            uplink_nmse_db=nmse_db(paths[method].uplink_channel(), uplink, link.uplink_mask),
            downlink_nmse_db=nmse_db(estimate, downlink, scored),
            beamforming_loss_db=beamforming_loss_db(estimate, downlink, scored),
            uplink_noise_db=decibels(uplink_noise / mean_power(uplink[link.uplink_mask])),
            downlink_noise_db=decibels(downlink_noise / mean_power(downlink[scored])),
            scored_tones=int(scored.sum()),
            **({} if method == NO_FEEDBACK else _feedback_figures(loop)),
        )

    return [score(method) for method in methods]


def _loops(loop: Callable[..., LoopResult], methods: Sequence[str]) -> dict[str, LoopResult]:
    """The loop behind each method. Without feedback, only its paths are of use."""
    run = cache(loop)

    def of(method: str) -> LoopResult:
        if method != EQUAL_BYTES:
            return run(method="enhanced" if method == NO_FEEDBACK else method)
        bits = 8 * (of("published").report_bytes - _BYTES_OVER_BUDGET)
        return run(method="enhanced", feedback_bits=max(bits, _LEAST_BUDGET_BITS))

    return {method: of(method) for method in methods}


def _tones_without_pilots(link: Link, loops: dict[str, LoopResult]) -> NDArray[np.bool_]:
    free = link.downlink_mask.copy()
    for method in loops.keys() - {NO_FEEDBACK}:
        free[loops[method].pilot_tones] = False
    return free


def _downlink_estimate(method: str, loop: LoopResult, downlink: Channel) -> Channel:
    if method == NO_FEEDBACK:
        return infer_downlink(loop.paths)
    if loop.paths.link.array.is_line or not loop.pilots:
        return loop.csi
    # The station's loop leaves one delay and phase open. They are not fitted to the scored tones.
    return align(loop.csi, downlink, np.isin(np.arange(len(downlink)), loop.pilot_tones))


def _feedback_figures(loop: LoopResult) -> dict[str, Any]:
    return {
        "pilots": loop.pilots,
        "feedback_bytes": loop.report_bytes,
        "announcement_bytes": loop.announcement_bytes,
        "estimated_nmse_db": float(loop.estimated_nmse_db),
        "model_mismatch": bool(loop.csi.model_mismatch),
    }
