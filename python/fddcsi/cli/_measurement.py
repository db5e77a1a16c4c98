"""The options of every command that reads a channel measurement."""

import argparse
import re
import sys
from dataclasses import fields

from ..files.measurement import Measurement, read_measurement
from ..files.options import ReadOptions
from ._arguments import quantity

FILE_HELP = "a .npy, .npz, .mat, HDF5, Touchstone or CSV file; several are the array's antennas"
ESTIMATOR_OPTIONS = ("method", "max_paths", "false_alarm_rate", "dynamic_range_db")


def add_measurement_options(parser: argparse.ArgumentParser) -> None:
    """The command adds the argument for the files itself."""
    group = parser.add_argument_group(
        "reading the measurement", "Needed only where the file does not say; these override it."
    )
    add, hertz = group.add_argument, quantity("Hz")
    add("--carrier", type=hertz, metavar="HZ", help="the centre frequency, such as 3.5G")
    add("--subcarrier-spacing", type=hertz, metavar="HZ", help="such as 75k")
    add_array_options(group)
    add("--key", metavar="NAME", help="the variable that is the channel; from a VNA, S21,S31,...")
    add("--axes", metavar="NAMES", help="the array's axes, such as antenna,subcarrier,snapshot")
    add(
        "--fft-order",
        action=argparse.BooleanOptionalAction,
        help="the tones are as an FFT gives them, the carrier first",
    )
    add(
        "--tone-numbers",
        metavar="LIST",
        help="where the stored tones lie, in spacings from the carrier, as in "
        "--tone-numbers=-28..-1,1..28",
    )
    add(
        "--skip-tones",
        metavar="LIST",
        help="leave these out, counting from the carrier, as in --skip-tones=-32..-29,0",
    )
    add("--skip-antennas", metavar="LIST", help="leave these out, counting from 0, such as 2,6..7")
    add("--frequency-unit", metavar="UNIT", help="of the file's frequencies: Hz, kHz, MHz or GHz")
    add("--columns", metavar="NAMES", help="a table's columns, such as frequency_hz,re,im,...")
    add("--decimal", choices=("point", "comma"), help="a table's decimal mark")
    add("--snapshots", metavar="LIST", help="use only these, counting from 0, such as 0,4-7")
    add(
        "--split-antennas",
        action="store_true",
        help="take each antenna as a snapshot of its own, as for an uncalibrated array",
    )


def add_array_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--element-spacing",
        type=quantity("m"),
        metavar="METRES",
        help="such as 43mm (default: half a wavelength)",
    )
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--array",
        metavar="SHAPE",
        help="8x4 (columns x rows), 8x2x2 (two polarisations) or ring16 (default: a line)",
    )
    either(
        "--positions",
        metavar="FILE",
        help="a table or .npy with each antenna's x, y, z in metres, and perhaps its polarisation",
    )


def add_estimator_options(parser: argparse.ArgumentParser) -> None:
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


def load_measurement(
    files: list[str], arguments: argparse.Namespace
) -> tuple[Measurement, list[int]]:
    """The measurement and the snapshots to use. What was assumed goes to standard error."""
    options = {field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    measurement = read_measurement(files, **options)
    snapshots = _snapshots(arguments.snapshots, len(measurement.h))
    if arguments.split_antennas:
        antennas = measurement.h.shape[2]
        snapshots = [each * antennas + at for each in snapshots for at in range(antennas)]
        measurement = measurement.split_antennas()
    for note in measurement.notes:
        print(f"fddcsi: note: {note}", file=sys.stderr)
    return measurement, snapshots


def describe(measurement: Measurement) -> str:
    snapshots, tones, antennas = measurement.h.shape
    used = measurement.valid.any(axis=0).sum()
    return (
        f"{snapshots} snapshot(s), {antennas} antenna(s), {used} of {tones} subcarriers, "
        f"{measurement.subcarrier_spacing / 1e3:.9g} kHz apart around "
        f"{measurement.carrier / 1e6:.9g} MHz"
    )


def _snapshots(text: str | None, count: int) -> list[int]:
    if text is None:
        return list(range(count))
    chosen: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < count:
            raise ValueError(
                f"--snapshots takes numbers or ranges from 0 to {count - 1}, such as 0,4-7, not "
                f"{part!r}"
            )
        chosen.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(chosen)
