"""The loop on a measured channel: one part of its band is the uplink, another the downlink.

The measurement is also the reference, noise and all. So that no method gains by fitting that
noise, the downlink is scored only on tones that carried no pilot.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import finite_number, one_of, positive_number, whole_number
from ..core.link import Link
from ..core.metrics import beamforming_loss_db, decibels, nmse_db
from ..downlink import (
    GainReport,
    PilotPlan,
    estimate_gains,
    infer_downlink,
    plan_pilots,
    reconstruct,
)
from ..estimation import PathEstimator, Paths
from ..files.measurement import Measurement

NO_FEEDBACK = "no_feedback"
METHODS = ("enhanced", "published", NO_FEEDBACK)
_LEAST_TONES = 8
_HELD_OUT_SHARE = 0.2

Channel = NDArray[np.complex64]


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
            An NMSE minus it is error over noise power, which the paper calls MSE.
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
    """By default the uplink is the lower half of the measured tones and the downlink the upper.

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
    return replace(
        measurement.link(valid),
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
) -> Iterator[Score]:
    """Scores each method on each snapshot that has at least eight tones in both bands.

    Args:
        snr_db: Adds noise to the uplink and to the pilots, but not to the reference.
        snapshots: Which to use; all by default.
    """
    for method in methods:
        one_of("method", method, METHODS)
    if snr_db is not None and abs(finite_number("snr_db", snr_db)) > 200:
        raise ValueError(f"snr_db must be from -200 to 200, not {snr_db}")
    whole_number("seed", seed, 0, 1 << 63)
    plan_options = {"pilot_type": pilot_type, "comb": comb, "feedback_bits": feedback_bits}
    valid = measurement.valid
    for snapshot in range(len(valid)) if snapshots is None else snapshots:
        used = valid[snapshot]
        if min(used[bands.uplink].sum(), used[bands.downlink].sum()) >= _LEAST_TONES:
            link = _band_link(measurement, bands, used)
            trial = _Trial(link, measurement.h[snapshot], bands, snr_db, (seed, snapshot))
            yield from trial.scores(snapshot, methods, plan_options)


class _Trial:
    """One snapshot. Every method hears the same uplink and is scored on the same tones."""

    def __init__(
        self, link: Link, h: Channel, bands: Bands, snr_db: float | None, seed: tuple[int, int]
    ) -> None:
        self._link, self._snr_db, self._seed = link, snr_db, seed
        self._uplink, self._downlink = h[bands.uplink], h[bands.downlink]
        self._heard = self._with_noise(self._uplink, _power(self._uplink), stream=0)

    def scores(
        self, snapshot: int, methods: Sequence[str], plan_options: dict[str, Any]
    ) -> Iterator[Score]:
        paths = {method: self._paths(method) for method in methods}
        plans, scored = self._plans(paths, plan_options)
        swapped = replace(
            self._link,
            subcarriers=self._link.downlink_subcarriers,
            uplink_carrier=self._link.downlink_carrier,
            uplink_mask=self._link.downlink_mask,
        )
        uplink_noise_db = _noise_db(self._link, self._uplink)
        downlink_noise_db = _noise_db(swapped, self._downlink)
        for method, found in paths.items():
            estimate, feedback = (
                self._exchange(plans[method]) if method in plans else (infer_downlink(found), {})
            )
            yield Score(
                snapshot=snapshot,
                method=method,
                paths=found,
                uplink_nmse_db=nmse_db(
                    found.uplink_channel(), self._uplink, found.link.uplink_mask
                ),
                downlink_nmse_db=nmse_db(estimate, self._downlink, scored),
                beamforming_loss_db=beamforming_loss_db(estimate, self._downlink, scored),
                uplink_noise_db=uplink_noise_db,
                downlink_noise_db=downlink_noise_db,
                scored_tones=int(scored.sum()),
                **feedback,
            )

    def _paths(self, method: str) -> Paths:
        estimator = PathEstimator(self._link, method=method.replace(NO_FEEDBACK, "enhanced"))
        return estimator.estimate(self._heard)

    def _plans(
        self, paths: dict[str, Paths], options: dict[str, Any]
    ) -> tuple[dict[str, PilotPlan], NDArray[np.bool_]]:
        """Each method's plan, and the tones that none of them uses."""
        usable = self._link.downlink_mask

        def plan(link: Link) -> tuple[dict[str, PilotPlan], NDArray[np.bool_]]:
            plans, free = {}, usable.copy()
            for method in paths.keys() - {NO_FEEDBACK}:
                plans[method] = plan_pilots(
                    link, replace(paths[method], link=link), method=method, **options
                )
                free[plans[method].subcarrier] = False
            return plans, free

        plans, free = plan(self._link)
        least = math.ceil(_HELD_OUT_SHARE * usable.sum())
        if free.sum() >= least:
            return plans, free
        # The pilots cover nearly every tone, so some are withheld from them.
        allowed = usable.copy()
        allowed[self._random(2).choice(np.flatnonzero(usable), least, replace=False)] = False
        return plan(replace(self._link, downlink_mask=allowed))

    def _exchange(self, plan: PilotPlan) -> tuple[Channel, dict[str, Any]]:
        """Each end sees only the bytes that the other sends."""
        announcement = plan.to_bytes()
        received = np.sum(self._downlink[plan.subcarrier] * plan.weights, axis=1)
        received = self._with_noise(received, _power(self._downlink), stream=1)
        report = estimate_gains(PilotPlan.from_bytes(plan.link, announcement), received).to_bytes()
        result = reconstruct(plan, GainReport.from_bytes(plan, report))
        return result, {
            "pilots": len(received),
            "feedback_bytes": len(report),
            "announcement_bytes": len(announcement),
            "estimated_nmse_db": float(result.estimated_nmse_db),
            "model_mismatch": bool(result.model_mismatch),
        }

    def _with_noise(self, values: Channel, channel_power: float, stream: int) -> Channel:
        if self._snr_db is None:
            return values
        deviation = math.sqrt(channel_power / 10 ** (self._snr_db / 10) / 2)
        real, imaginary = self._random(stream).normal(0, deviation, (2, *values.shape))
        return (values + real + 1j * imaginary).astype(np.complex64)

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, stream])


def _power(h: Channel) -> float:
    """The mean over the measured tones."""
    return float(np.mean(abs(h[h.any(axis=1)].astype(complex)) ** 2))


def _noise_db(link: Link, h: Channel) -> float:
    return decibels(PathEstimator(link).estimate(h).noise_variance / _power(h))
