"""Split a wideband measurement into two bands, and score the reconstruction of one from the other.

The reference is the measurement itself, noise included, on the tones that carried no pilot.
"""

import argparse
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from typing import Any

import numpy as np

from .. import plots
from ..evaluation.split_band import (
    EQUAL_BYTES,
    METHODS,
    NO_FEEDBACK,
    Bands,
    Score,
    evaluate,
    split_bands,
)
from ..files.measurement import Measurement
from ._arguments import quantity
from ._measurement import FILE_HELP, add_measurement_options, describe, load_measurement
from ._results import add_result_options, print_csv, print_json
from ._workers import add_worker_options, chosen_workers

_COLUMNS = [field.name for field in fields(Score)]
_LABELS = {  # in the table's order
    "enhanced": "enhanced (ours)",
    EQUAL_BYTES: "ours at equal size",
    "published": "published",
    NO_FEEDBACK: "no feedback",
}
# A method this near the floor has an error of its own 6 dB or more below the measurement's noise.
_AT_THE_FLOOR_DB = 1.0
_BAND_OPTIONS = ("uplink_width", "downlink_width", "uplink_carrier", "downlink_carrier")
_LOOP_OPTIONS = ("pilot_type", "comb", "feedback_bits", "snr_db", "seed")

Row = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=FILE_HELP)
    add_result_options(parser, "snapshot and method", "the distribution of the errors")
    bands = parser.add_argument_group(
        "bands", "By default the uplink is the measurement's lower half, the downlink its upper."
    )
    for name in _BAND_OPTIONS:
        about = "such as 15M" if "width" in name else "its centre (default: it lies at an edge)"
        flag = "--" + name.replace("_", "-")
        bands.add_argument(flag, type=quantity("Hz"), metavar="HZ", help=about)
    add = parser.add_argument_group("loop").add_argument
    add("--pilot-type", type=int, choices=(1, 2), default=1, help="(default: 1)")
    add("--comb", type=int, default=4, metavar="K", help="a pilot on every Kth tone (default: 4)")
    add("--feedback-bits", type=int, metavar="BITS", help="the report's budget (default: none)")
    add(
        "--snr",
        dest="snr_db",
        type=float,
        metavar="DB",
        help="add noise to the uplink and the pilots (default: only the measurement's own)",
    )
    add("--seed", type=int, default=0, help="of the noise that is added (default: 0)")
    add_worker_options(parser)
    add_measurement_options(parser)


def run(arguments: argparse.Namespace) -> int:
    workers = chosen_workers(arguments, ThreadPoolExecutor)
    if arguments.plot:
        plots.check_figure_path(arguments.plot, arguments.force)
    measurement, snapshots = load_measurement(arguments.files, arguments)
    bands = split_bands(measurement, **{name: getattr(arguments, name) for name in _BAND_OPTIONS})
    options = {name: getattr(arguments, name) for name in _LOOP_OPTIONS}
    methods = METHODS if arguments.feedback_bits else (*METHODS, EQUAL_BYTES)
    with workers as executor:
        scores = evaluate(
            measurement,
            bands,
            methods=methods,
            snapshots=snapshots,
            executor=executor,
            progress=True,
            **options,
        )
        rows = [vars(score) | {"paths": len(score.paths)} for score in scores]
    scored = len({row["snapshot"] for row in rows})
    if not scored:
        raise ValueError("no snapshot has enough measured tones in both bands")
    if scored < len(snapshots):
        skipped = len(snapshots) - scored
        print(f"fddcsi: note: {skipped} snapshot(s) have too few tones in a band", file=sys.stderr)
    summary = _summary(measurement, bands, options, rows)
    if "published" not in summary["methods"]:
        print("fddcsi: note: the published method needs a uniform line", file=sys.stderr)
    if arguments.json:
        print_json(summary | {"scores": rows})
    elif arguments.csv:
        print_csv(_COLUMNS, rows)
    else:
        print("\n".join([describe(measurement), *_table(summary, measurement.h.shape[2])]))
    if arguments.plot:
        plots.save_figure(_figure(summary, rows), arguments.plot, arguments.force)
    return 0


def _column(rows: list[Row], method: str, name: str) -> list[Any]:
    return [row[name] for row in rows if row["method"] == method]


def _summary(measurement: Measurement, bands: Bands, options: Row, rows: list[Row]) -> Row:
    def median(method: str, name: str) -> float | None:
        values = _column(rows, method, name)
        return None if None in values else float(np.median(values))

    def band(name: str) -> Row:
        frequencies = measurement.frequencies[getattr(bands, name)]
        return {
            "carrier_hz": float(frequencies[len(frequencies) // 2]),
            "width_hz": len(frequencies) * measurement.subcarrier_spacing,
            "subcarriers": len(frequencies),
            "noise_db": median(METHODS[0], f"{name}_noise_db"),
        }

    def figures(method: str) -> Row:
        names = ("downlink_nmse_db", "beamforming_loss_db", "uplink_nmse_db", "estimated_nmse_db")
        counts = ("paths", "pilots", "feedback_bytes", "announcement_bytes")
        errors = _column(rows, method, "downlink_nmse_db")
        floors = _column(rows, method, "downlink_noise_db")
        return {name: median(method, name) for name in names + counts} | {
            "downlink_nmse_p90_db": float(np.percentile(errors, 90)),
            "above_floor_db": float(np.median(np.subtract(errors, floors))),
            "model_mismatches": sum(map(bool, _column(rows, method, "model_mismatch"))),
        }

    return {
        "snapshots": len({row["snapshot"] for row in rows}),
        "uplink": band("uplink"),
        "downlink": band("downlink"),
        **options,
        "scored_tones": median(METHODS[0], "scored_tones"),
        "methods": {
            method: figures(method) for method in dict.fromkeys(row["method"] for row in rows)
        },
    }


def _table(summary: Row, antennas: int) -> list[str]:
    lines = [
        f"{name:9}{band['width_hz'] / 1e6:.6g} MHz around {band['carrier_hz'] / 1e6:.9g} MHz"
        for name, band in ((name, summary[name]) for name in ("uplink", "downlink"))
    ]
    added = "" if summary["snr_db"] is None else f", noise added at {summary['snr_db']:g} dB SNR"
    lines += [
        f"pilots   Type {summary['pilot_type']}, comb {summary['comb']}{added}",
        "",
        f"{'median of ' + str(summary['snapshots']):18}{'downlink NMSE (dB)':^22} beam loss  uplink"
        f"{'bytes':>26}",
        f"{'':18}median    90% >floor        (dB)    (dB) paths pilots  down    up",
    ]
    methods = {name: summary["methods"][name] for name in _LABELS if name in summary["methods"]}
    for method, row in methods.items():
        loss = f"{row['beamforming_loss_db']:.2f}" if antennas > 1 else "-"
        lines.append(
            f"{_LABELS[method]:18}{row['downlink_nmse_db']:6.1f}{row['downlink_nmse_p90_db']:7.1f}"
            f"{row['above_floor_db']:7.1f}{loss:>12}{row['uplink_nmse_db']:8.1f}{row['paths']:6.0f}"
            f"{row['pilots']:7.0f}{row['announcement_bytes']:6.0f}{row['feedback_bytes']:6.0f}"
        )
    lines += [
        f"{'noise floor':18}{summary['downlink']['noise_db']:6.1f}"
        f"{summary['uplink']['noise_db']:34.1f}",
        "",
        f"NMSE is against the measurement, on {summary['scored_tones']:.0f} downlink tones that "
        "carried no pilot.",
        "The floor is the measurement's own noise, which no method can predict.",
    ]
    tied = [
        _LABELS[name] for name, row in methods.items() if row["above_floor_db"] < _AT_THE_FLOOR_DB
    ]
    if len(tied) > 1:
        lines += textwrap.wrap(
            f"Within {_AT_THE_FLOOR_DB:g} dB of the floor: {', '.join(tied)}. The measurement is "
            "too noisy to rank these. To tell them apart, make the link worse than the "
            "measurement, with --snr or --feedback-bits.",
            width=80,
        )
    if flagged := summary["methods"]["enhanced"]["model_mismatches"]:
        lines.append(
            f"{flagged} snapshot(s) are flagged as not fitting the path model: rich scattering,\n"
            "near field, an uncalibrated array or a wrong --element-spacing."
        )
    return lines


def _figure(summary: Row, rows: list[Row]) -> Any:
    figure, axes = plots.new_figure(figsize=(7.5, 4.5))
    for method in filter(summary["methods"].__contains__, _LABELS):
        plots.draw_cdf(axes, _column(rows, method, "downlink_nmse_db"), _LABELS[method])
    noise = _column(rows, METHODS[0], "downlink_noise_db")
    plots.draw_cdf(axes, noise, "noise floor", color="grey", linestyle=":")
    axes.set(xlabel="Downlink NMSE (dB)", title=f"{summary['snapshots']} snapshot(s)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncol=3, frameon=False)
    return figure
