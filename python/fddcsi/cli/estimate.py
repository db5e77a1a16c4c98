"""Find the paths in a channel measurement: their delays, angles and gains.

Angles are from broadside; a positive one reaches the first antenna first.
"""

import argparse
import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import plots
from ..core.metrics import decibels, nmse_db
from ..estimation import PathEstimator, Paths
from ..estimation.delay_angle_map import DelayAngleMap, delay_angle_map
from ..files.measurement import Measurement
from ._measurement import FILE_HELP, add_measurement_options, describe, load_measurement
from ._results import add_result_options, print_csv, print_json

_COLUMNS = ("snapshot", "path", "delay_s", "angle_rad", "gain_re", "gain_im", "power_db")
_ESTIMATOR_OPTIONS = ("method", "max_paths", "false_alarm_rate", "dynamic_range_db")
_SHOWN_GAIN = 0.02  # of the strongest path's

Result = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=FILE_HELP)
    add_result_options(parser, "path", "the first snapshot's delay-angle map")
    add = parser.add_argument_group("estimator").add_argument
    add("--method", choices=("enhanced", "published"), help="ours (default) or the paper's")
    add("--max-paths", type=int, metavar="N", help="stop after this many paths")
    add("--false-alarm-rate", type=float, metavar="P", help="the chance that noise gives a path")
    add(
        "--dynamic-range",
        dest="dynamic_range_db",
        type=float,
        metavar="DB",
        help="seek no path further than this below the channel's power",
    )
    add_measurement_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        plots.check_figure_path(arguments.plot, arguments.force)
    measurement, snapshots = load_measurement(arguments.files, arguments)
    given = {name: getattr(arguments, name) for name in _ESTIMATOR_OPTIONS}
    options = {name: value for name, value in given.items() if value is not None}
    first, paths = next(_estimates(measurement, snapshots, options))
    if arguments.plot:
        plots.save_figure(_figure(measurement, first, paths), arguments.plot, arguments.force)
    results = (_result(measurement, *each) for each in _estimates(measurement, snapshots, options))
    if arguments.json:
        print_json(
            {
                "antennas": paths.link.antennas,
                "subcarriers": paths.link.subcarriers,
                "subcarrier_spacing_hz": measurement.subcarrier_spacing,
                "center_freq_hz": measurement.carrier,
                "element_spacing_m": paths.link.element_spacing,
                "snapshots": list(results),
            }
        )
    elif arguments.csv:
        rows = (
            {"snapshot": result["snapshot"], "path": number, **path}
            for result in results
            for number, path in enumerate(result["paths"])
        )
        print_csv(_COLUMNS, rows)
    else:
        print(describe(measurement))
        for result in results:
            print("\n".join(_table(result)))
    return 0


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
        "paths": [
            {
                "delay_s": float(delay),
                "angle_rad": float(angle) if paths.link.antennas > 1 else None,
                "gain_re": float(gain.real),
                "gain_im": float(gain.imag),
                "power_db": decibels(abs(gain) ** 2),
            }
            for delay, angle, gain in zip(paths.delay, paths.angle, paths.gain, strict=True)
        ],
    }


def _table(result: Result) -> list[str]:
    title = f"\nsnapshot {result['snapshot']}: {len(result['paths'])} path(s)"
    if not result["paths"]:
        return [title]
    lines = [
        f"{title}, which leave {result['fit_nmse_db']:.1f} dB of the channel's power",
        "  path  delay (ns)  angle (°)  power (dB)  phase (°)",
    ]
    for number, path in enumerate(result["paths"]):
        angle = "-" if path["angle_rad"] is None else f"{math.degrees(path['angle_rad']):.2f}"
        phase = math.degrees(cmath.phase(complex(path["gain_re"], path["gain_im"])))
        delay, power = path["delay_s"] * 1e9, path["power_db"]
        lines.append(f"{number:6}{delay:12.3f}{angle:>11}{power:12.1f}{phase:11.1f}")
    return lines


def _map(h: np.ndarray, paths: Paths) -> DelayAngleMap:
    """Around the paths that are strong enough to see."""
    band = paths.link.uplink
    if not paths:
        return delay_angle_map(band, h)
    # A null tone inside the band would draw ghosts of every path, so the fit stands in for it.
    inside = np.maximum.accumulate(band.mask) & np.maximum.accumulate(band.mask[::-1])[::-1]
    filled = np.where(band.mask[:, None], h, paths.uplink_channel())
    delay = paths.delay[abs(paths.gain) >= _SHOWN_GAIN * abs(paths.gain).max()]
    margin = min(6 / band.subcarriers, 0.4) / band.subcarrier_spacing
    shown = delay.min() - margin, delay.max() + margin
    return delay_angle_map(replace(band, mask=inside), filled, shown)


def _figure(measurement: Measurement, snapshot: int, paths: Paths) -> Any:
    figure, axes = plots.new_figure(figsize=(7.5, 4.5))
    power_map = _map(measurement.h[snapshot], paths)
    if paths.link.antennas > 1:
        plots.draw_delay_angle_map(axes, power_map, paths)
    else:
        plots.draw_delay_profile(axes, power_map, paths)
    axes.set_title(f"Snapshot {snapshot}: {len(paths)} path(s)")
    return figure
