"""Find the paths in a channel measurement: their delays, angles and gains.

Angles are from broadside; a positive one reaches the first antenna first. Elevations are positive
from above.
"""

import argparse
import cmath
import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import plots
from ..core.array import Array
from ..core.metrics import decibels, nmse_db
from ..estimation import PathEstimator, Paths
from ..estimation.paths import Path
from ..files.geometry import sees_elevation
from ..files.measurement import Measurement
from ._measurement import (
    ESTIMATOR_OPTIONS,
    FILE_HELP,
    add_estimator_options,
    add_measurement_options,
    describe,
    load_measurement,
)
from ._results import add_result_options, print_csv, print_json

_COLUMNS = ("snapshot", "path", "delay_s", "angle_rad", "gain_re", "gain_im", "power_db")
_SECOND_GAIN = ("gain_1_re", "gain_1_im")
_POOR_FIT_DB = -10.0  # paths that leave more than a tenth of the power do not describe the channel
_SHOWN_GAIN = 0.02  # of the strongest path's

Result = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=FILE_HELP)
    add_result_options(parser, "path", "the first snapshot's delay-angle map")
    add_estimator_options(parser)
    add_measurement_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        plots.check_figure_path(arguments.plot, arguments.force)
    measurement, snapshots = load_measurement(arguments.files, arguments)
    given = {name: getattr(arguments, name) for name in ESTIMATOR_OPTIONS}
    options = {name: value for name, value in given.items() if value is not None}
    first, paths = next(_estimates(measurement, snapshots, options))
    if arguments.plot:
        plots.save_figure(_figure(measurement, first, paths), arguments.plot, arguments.force)
    fit = _FitCheck(measurement)
    results = (fit(_result(measurement, *e)) for e in _estimates(measurement, snapshots, options))
    link = paths.link
    if arguments.json:
        print_json(
            {
                "antennas": link.antennas,
                "subcarriers": link.subcarriers,
                "subcarrier_spacing_hz": measurement.subcarrier_spacing,
                "center_freq_hz": measurement.carrier,
                "element_spacing_m": link.element_spacing,
                "positions_m": link.array.positions.tolist(),
                "polarisation": link.array.polarisation.tolist(),
                "snapshots": list(results),
                "notes": [*measurement.notes, *fit.notes()],
            }
        )
    elif arguments.csv:
        rows = (
            {"snapshot": result["snapshot"], "path": number, **path}
            for result in results
            for number, path in enumerate(result["paths"])
        )
        print_csv((*_COLUMNS, *_further_keys(link.array)), rows)
    else:
        print(describe(measurement))
        for result in results:
            print("\n".join(_table(result)))
    sys.stdout.flush()
    for note in fit.notes():
        print(f"fddcsi: warning: {note}", file=sys.stderr)
    return 0


class _FitCheck:
    """Passes results on, and remembers those whose paths explain little."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._count, self._poor = 0, list[float]()

    def __call__(self, result: Result) -> Result:
        self._count += 1
        if result["fit_nmse_db"] is not None and result["fit_nmse_db"] > _POOR_FIT_DB:
            self._poor.append(result["fit_nmse_db"])
        return result

    def notes(self) -> list[str]:
        if not self._poor:
            return []
        causes = [
            "a low SNR or rich scattering",
            "guard, pilot or interfered tones (--skip-tones)",
            "tones that are out of order or unevenly spaced (--fft-order, --tone-numbers)",
            "swapped axes (--axes)",
            "a magnitude or phase in another unit than its name says",
            "too few paths allowed (--max-paths, --dynamic-range)",
        ]
        if self._measurement.h.shape[2] > 1:
            causes += [
                "antennas in another place or order (--array, --positions, --element-spacing)",
                "an uncalibrated array (--split-antennas)",
            ]
        share = max(1 - 10 ** (float(np.median(self._poor)) / 10), 0)
        return [
            f"in {len(self._poor)} of {self._count} snapshot(s) the paths explain only {share:.0%} "
            "of the channel's power. Likely causes:" + "".join(f"\n  - {c}" for c in causes)
        ]


def _estimates(
    measurement: Measurement, snapshots: Iterable[int], options: dict[str, Any]
) -> Iterator[tuple[int, Paths]]:
    estimator = None
    for snapshot in snapshots:
        used = measurement.valid[snapshot]
        mask = used if used.any() else ~used  # a snapshot of zeros has no paths
        if estimator is None or not np.array_equal(estimator.link.uplink_mask, mask):
            estimator = PathEstimator(measurement.link(mask), **options)
        yield snapshot, estimator.estimate(measurement.h[snapshot])


def _result(measurement: Measurement, snapshot: int, paths: Paths) -> Result:
    h = measurement.h[snapshot]
    return {
        "snapshot": snapshot,
        "noise_variance": paths.noise_variance,
        "fit_nmse_db": nmse_db(paths.uplink_channel(), h, paths.link.uplink_mask)
        if h.any()
        else None,
        "paths": [_path_entries(path, paths.link.array) for path in paths],
    }


def _further_keys(array: Array) -> tuple[str, ...]:
    """What a path has on this array, and not on a line."""
    return ("elevation_rad",) * sees_elevation(array) + _SECOND_GAIN * (array.polarisations - 1)


def _path_entries(path: Path, array: Array) -> Result:
    gains = np.atleast_1d(path.gain).tolist()
    entries = {
        "delay_s": path.delay,
        "angle_rad": None if array.spacing is None else path.angle,
        "gain_re": gains[0].real,
        "gain_im": gains[0].imag,
        "power_db": decibels(path.power),
    }
    further = {"elevation_rad": path.elevation, "gain_1_re": gains[-1].real}
    further["gain_1_im"] = gains[-1].imag
    return entries | {key: further[key] for key in _further_keys(array)}


def _table(result: Result) -> list[str]:
    title = f"\nsnapshot {result['snapshot']}: {len(result['paths'])} path(s)"
    if not result["paths"]:
        return [title]
    rows = [{"path": str(number), **_cells(path)} for number, path in enumerate(result["paths"])]
    return [
        f"{title}, which leave {result['fit_nmse_db']:.1f} dB of the channel's power",
        "".join(f"  {heading}" for heading in rows[0]),
        *("".join(cell.rjust(len(name) + 2) for name, cell in row.items()) for row in rows),
    ]


def _cells(path: Result) -> dict[str, str]:
    angle = "-" if path["angle_rad"] is None else f"{math.degrees(path['angle_rad']):.2f}"
    cells = {"delay (ns)": f"{path['delay_s'] * 1e9:.3f}", "angle (°)": angle}
    if "elevation_rad" in path:
        cells["elevation (°)"] = f"{math.degrees(path['elevation_rad']):.2f}"
    gains = {" 0": "gain", " 1": "gain_1"} if "gain_1_re" in path else {"": "gain"}
    for polarisation, key in gains.items():
        gain = complex(path[f"{key}_re"], path[f"{key}_im"])
        cells[f"power{polarisation} (dB)"] = f"{decibels(abs(gain) ** 2):.1f}"
        cells[f"phase{polarisation} (°)"] = f"{math.degrees(cmath.phase(gain)):.1f}"
    return cells


def _figure(measurement: Measurement, snapshot: int, paths: Paths) -> Any:
    band, h = paths.link.uplink, measurement.h[snapshot]
    pictures = [plots.plot_delay_angle_map]
    if sees_elevation(band.array):
        pictures.append(plots.plot_azimuth_elevation_map)
    figure, axes = plots.new_figure(1, len(pictures), (7.5 * len(pictures), 4.5), squeeze=False)
    shown = None
    if paths:
        # A null tone inside the band would draw ghosts of every path, so the fit stands in for it.
        inside = np.maximum.accumulate(band.mask) & np.maximum.accumulate(band.mask[::-1])[::-1]
        h = np.where(band.mask[:, None], h, paths.uplink_channel())
        band, shown = replace(band, mask=inside), _delays_to_show(paths)
    for plot, ax in zip(pictures, axes[0], strict=True):
        plot(band, h, paths, ax=ax, delay_range=shown)
    figure.suptitle(f"Snapshot {snapshot}: {len(paths)} path(s)")
    return figure


def _delays_to_show(paths: Paths) -> tuple[float, float]:
    """Around the paths that are strong enough to see."""
    delay = paths.delay[paths.power >= _SHOWN_GAIN**2 * paths.power.max()]
    margin = min(6 / paths.link.subcarriers, 0.4) / paths.link.subcarrier_spacing
    return delay.min() - margin, delay.max() + margin
