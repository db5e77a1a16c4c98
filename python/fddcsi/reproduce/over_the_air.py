"""The paper's over-the-air analysis, on any wideband measurement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .. import plots
from ..core.checks import positive_number
from ..core.metrics import Channel, decibels, nmse_db
from ..downlink import infer_downlink
from ..estimation import PathEstimator, Paths
from ..evaluation import run_loop
from ..evaluation.noise import mean_power
from ..evaluation.split_band import Bands, score_snapshot, split_bands
from ..files.measurement import Measurement
from .experiment import (
    METHODS,
    MSE_LABEL,
    TITLES,
    Result,
    Row,
    Trial,
    column,
    random_stream,
    table_line,
)
from .lmmse import smoothed
from .methods import loop_options

IN_BAND, OUT_OF_BAND, DISTANCE = 45e6, 15e6, 60e6
SPAN = DISTANCE + (IN_BAND + OUT_OF_BAND) / 2
LEAST_OUT_OF_BAND_TONES = 16
_COMBS = (2, 4)
_COUNTS = range(1, 9)  # of paths, whose power share is given
_ESTIMATES = {
    "in_band": "in band",
    "inferred": "inferred",
    **{f"reconstructed_k{comb}": f"reconstructed, K={comb}" for comb in _COMBS},
}


def paper_bands(measurement: Measurement, scale: float | None = None) -> tuple[Bands, str | None]:
    """The paper's two bands in the middle of a measurement, and a note if they had to be scaled.

    Args:
        scale: Multiplies their widths and distance. By default it is 1 where that can be, and
            otherwise the bands fill the measurement.
    """
    spacing = measurement.subcarrier_spacing
    measured = np.flatnonzero(measurement.valid.any(axis=0))
    tones = int(measured[-1] - measured[0]) + 1
    least, most = LEAST_OUT_OF_BAND_TONES * spacing / OUT_OF_BAND, tones * spacing / SPAN
    least_tones = round(LEAST_OUT_OF_BAND_TONES * SPAN / OUT_OF_BAND)
    if tones < least_tones:
        raise ValueError(
            f"the measurement spans {tones} subcarriers, and the paper's bands need {least_tones} "
            "at any scale; `fddcsi evaluate` can split fewer"
        )
    factor, note = 1.0 if scale is None else positive_number("--band-scale", scale), None
    span = round(min(factor * SPAN / spacing, 2 * tones))
    if tones < span <= 1.001 * tones:  # so that the largest scale works as the message rounds it
        span = tones
    if not least_tones <= span <= tones:
        cause = (
            f"the measurement spans {tones * spacing / 1e6:.4g} MHz, and the bands need "
            f"{factor * SPAN / 1e6:.4g}"
            if span > tones
            else f"the measurement's tones are {spacing / 1e6:.4g} MHz apart, too far for a band "
            f"of {factor * OUT_OF_BAND / 1e6:.4g} MHz"
        )
        choice = f"--band-scale may be from {least:.4g} to {most:.4g}"
        if scale is not None:
            raise ValueError(f"{cause}; {choice}")
        span, note = tones, f"{cause}, so the paper's bands are scaled by {most:.4g}; {choice}"
    start = int(measured[0]) + (tones - span) // 2
    inner, outer = (round(span * width / SPAN) for width in (IN_BAND, OUT_OF_BAND))
    frequencies = measurement.frequencies
    bands = split_bands(
        measurement,
        uplink_width=inner * spacing,
        downlink_width=outer * spacing,
        uplink_carrier=frequencies[start + inner // 2],
        downlink_carrier=frequencies[start + span - outer + outer // 2],
    )
    return bands, note


@dataclass(frozen=True)
class OverTheAir:
    measurement: Measurement
    bands: Bands
    snapshots: Sequence[int]
    seed: int
    names = ("over-the-air", "path-powers")

    def trials(self) -> list[Trial]:
        whole = self.measurement
        return [
            partial(_trial, replace(whole, h=whole.h[at : at + 1]), self.bands, at, self.seed)
            for at in self.snapshots
        ]

    def results(self, outcomes: Iterable[Any]) -> list[Result]:
        scored = [each for each in outcomes if each[0]]
        if not scored:
            raise ValueError("no snapshot has enough measured tones in both bands")
        errors, shares = ([row for each in scored for row in each[part]] for part in (0, 1))
        inner, outer = (self.measurement.frequencies[band] for band in vars(self.bands).values())
        megahertz = self.measurement.subcarrier_spacing / 1e6
        caption = (
            f"{len(inner) * megahertz:.4g} MHz in band, {len(outer) * megahertz:.4g} MHz out of "
            f"band, {(outer.mean() - inner.mean()) / 1e6:.4g} MHz apart; "
            f"M={self.measurement.h.shape[2]}, {len(scored)} snapshot(s)"
        )
        if skipped := len(self.snapshots) - len(scored):
            caption += f", and {skipped} with too few tones"
        return [_error_result(errors, caption), _share_result(shares, caption)]


def _trial(one: Measurement, bands: Bands, snapshot: int, seed: int) -> tuple[list[Row], list[Row]]:
    """The rows of both results, for a measurement of one snapshot."""
    scores = {
        (score.method, comb): score
        for comb in _COMBS
        for score in score_snapshot(one, snapshot, bands, METHODS, seed=seed, comb=comb)
    }
    if not scores:
        return [], []
    measured, valid = one.h[0], one.valid[0]
    both = slice(bands.uplink.start, bands.downlink.stop)
    reference = np.zeros(measured.shape, complex)
    reference[both], noise = smoothed(measured[both])
    errors, shares = [], []
    for method in METHODS:
        paths = scores[method, _COMBS[0]].paths
        estimates: list[tuple[slice, Channel, float | None]] = [
            (bands.uplink, paths.uplink_channel(), None),
            (bands.downlink, infer_downlink(paths), None),
        ]
        for comb in _COMBS:
            loop = run_loop(
                paths.link,
                paths,
                measured[bands.downlink],
                comb=comb,
                seed=random_stream(seed, "over-the-air", snapshot),
                measurement_noise=noise,
                **loop_options(method),
            )
            estimates.append((bands.downlink, loop.csi, scores[method, comb].downlink_nmse_db))
        key = {"snapshot": snapshot, "method": method}
        for name, (band, estimate, held_out_db) in zip(_ESTIMATES, estimates, strict=True):
            used = valid[band]
            if held_out_db is None:
                held_out_db = nmse_db(estimate, measured[band], used)
            errors.append(
                {
                    **key,
                    "estimate": name,
                    "mse_db": decibels(mean_power((estimate - reference[band])[used]) / noise),
                    "measured_nmse_db": held_out_db,
                    "snr_db": decibels(mean_power(measured[band][used].astype(complex)) / noise),
                }
            )
        found = _power_shares(method, paths, measured[bands.uplink])
        named = {f"share_{count}": share for count, share in zip(_COUNTS, found, strict=True)}
        shares.append({**key, "paths": len(paths), **named})
    return errors, shares


def _power_shares(method: str, paths: Paths, measured: Channel) -> list[float]:
    """What the first few detections explain, of what all do. Gains would count overlap twice."""
    used = paths.link.uplink_mask
    total = mean_power(measured[used].astype(complex))

    def explained(found: Paths) -> float:
        return total - found.residual_power

    def first(count: int) -> Paths:
        return PathEstimator(paths.link, method=method, max_paths=count).estimate(measured)

    return [
        min(explained(first(count)) / explained(paths), 1) if count < len(paths) else 1.0
        for count in _COUNTS
    ]


def _error_result(rows: list[Row], caption: str) -> Result:
    figure, panels = plots.new_figure(2, 2, (10, 7), sharex="row", sharey=True)
    labels = {
        "mse_db": f"{MSE_LABEL}, against LMMSE",
        "measured_nmse_db": "NMSE (dB), against the measurement off the pilots",
    }
    summary = [
        f"  {caption}",
        f"  {'':44}{'MSE (dB)':>16}{'NMSE (dB)':>16}",
        f"  {'MSE is over noise, NMSE over channel power':44}" + "  median     90%" * 2,
    ]
    for (side, method), (name, label) in product(enumerate(METHODS), _ESTIMATES.items()):
        percentiles: list[float] = []
        for axes, (metric, about) in zip(panels[:, side], labels.items(), strict=True):
            values = column(rows, metric, method=method, estimate=name)
            plots.draw_cdf(axes, values, label)
            axes.set(xlabel=about, title=TITLES[method])
            percentiles.extend(np.percentile(values, [50, 90]))
        summary.append(table_line(f"{method}, {label}", percentiles))
    snr = [np.median(column(rows, "snr_db", estimate=name)) for name in ("in_band", "inferred")]
    summary.append(f"  median SNR: {snr[0]:.1f} dB in band, {snr[1]:.1f} dB out of band")
    panels[0, 1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(caption)
    return Result(figure, rows, summary)


def _share_result(rows: list[Row], caption: str) -> Result:
    figure, (power, number) = plots.new_figure(1, 2, (10, 4.2))
    summary, counts = (
        [table_line("mean share of the power (%), in paths 1 to", _COUNTS[:4], "d")],
        [],
    )
    for side, method in enumerate(METHODS):
        shares = [100 * np.mean(column(rows, f"share_{each}", method=method)) for each in _COUNTS]
        paths = np.array(column(rows, "paths", method=method))
        power.bar(np.add(_COUNTS, 0.4 * side - 0.2), shares, 0.4)
        plots.draw_cdf(number, paths, TITLES[method])
        summary.append(table_line(method, shares[:4]))
        counts.append(
            f"  {method}: a median of {np.median(paths):g} paths, and more than four in "
            f"{np.mean(paths > 4):.0%} of the snapshots"
        )
    power.set(xlabel="Paths detected so far", ylabel="Mean share of the power (%)", ylim=(0, 100))
    number.set(xlabel="Paths detected in all")
    number.legend(loc="lower right")
    figure.suptitle(caption)
    return Result(figure, rows, summary + counts)
