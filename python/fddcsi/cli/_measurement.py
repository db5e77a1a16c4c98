"""The options of every command that reads a channel measurement."""

import argparse
import re
import sys

from ..files.measurement import Measurement, read_measurement
from ._arguments import quantity

FILE_HELP = "a .npy, .npz, .mat, HDF5, Touchstone or CSV file; several are the array's antennas"
_READER_OPTIONS = (
    *("key", "axes", "fft_order", "carrier", "subcarrier_spacing", "element_spacing"),
    *("frequency_unit", "columns", "decimal"),
)


def add_measurement_options(parser: argparse.ArgumentParser) -> None:
    """The command adds the argument for the files itself."""
    group = parser.add_argument_group(
        "reading the measurement", "Needed only where the file does not say; these override it."
    )
    add, hertz = group.add_argument, quantity("Hz")
    add("--carrier", type=hertz, metavar="HZ", help="the centre frequency, such as 3.5G")
    add("--subcarrier-spacing", type=hertz, metavar="HZ", help="such as 75k")
    add(
        "--element-spacing",
        type=quantity("m"),
        metavar="METRES",
        help="such as 43mm (default: half a wavelength)",
    )
    add(
        "--key", metavar="NAME", help="the variable that is the channel; in Touchstone, S21,S31,..."
    )
    add("--axes", metavar="NAMES", help="the array's axes, such as antenna,subcarrier,snapshot")
    add(
        "--fft-order",
        action=argparse.BooleanOptionalAction,
        help="the tones are as an FFT gives them, the carrier first",
    )
    add("--frequency-unit", metavar="UNIT", help="of the file's frequencies: Hz, kHz, MHz or GHz")
    add("--columns", metavar="NAMES", help="a table's columns, such as frequency_hz,re,im,...")
    add("--decimal", choices=("point", "comma"), help="a table's decimal mark")
    add("--snapshots", metavar="LIST", help="use only these, counting from 0, such as 0,4-7")
    add(
        "--split-antennas",
        action="store_true",
        help="take each antenna as a snapshot of its own, as for an uncalibrated array",
    )


def load_measurement(
    files: list[str], arguments: argparse.Namespace
) -> tuple[Measurement, list[int]]:
    """The measurement and the snapshots to use. What was assumed goes to standard error."""
    measurement = read_measurement(files, **{n: getattr(arguments, n) for n in _READER_OPTIONS})
    snapshots = _snapshots(arguments.snapshots, len(measurement.h))
    notes = measurement.notes
    if arguments.split_antennas:
        antennas = measurement.h.shape[2]
        snapshots = [each * antennas + at for each in snapshots for at in range(antennas)]
        measurement = measurement.split_antennas()
        notes = tuple(note for note in notes if "--element-spacing" not in note)
    for note in notes:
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
