"""Where a measurement's antennas are: by an option, by a table of positions or by its own file."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.array import Array
from ..core.link import SPEED_OF_LIGHT
from . import csv_cells
from .csv_sections import split_sections, table_width
from .npy import npy_variable
from .statements import LENGTH_UNITS, Statements
from .text import FilePath, read_text
from .variables import reading

# Neighbours lie this many wavelengths apart in the arrays that are built. A length without a unit
# is taken to be in metres only if it then falls within this.
_USUAL_SPACING = (0.1, 1.2)
_LIKELY_SPACING = (0.02, 10.0)  # beyond this, a stated length brings a note
_COLUMN = re.compile(r"(?:pos(?:ition)?)?([xyz])(?:in)?([cm]?m)?|(pol)(?:ari[sz]ation)?")
_LABEL = re.compile(r"|#|ant\w*|element|index|id|no\.?|name|label|port|(remark|comment|note)s?")


def sees_elevation(array: Array) -> bool:
    """A single row cannot tell an elevation from an angle."""
    return bool(np.ptp(array.positions[:, 1:], axis=0).any())


def given_array(
    array: Array | str | None, positions: FilePath | ArrayLike | None, spacing: float
) -> Array | None:
    """The array that the options describe, if they do. `spacing` is for a shorthand."""
    if positions is None:
        return array if array is None or isinstance(array, Array) else Array.parse(array, spacing)
    if array is not None:
        raise ValueError("give either an array or positions")
    if isinstance(positions, str | os.PathLike):
        return read_positions(positions)
    return _from_rows(np.asarray(positions))


def read_positions(path: FilePath) -> Array:
    """A .npy or a table with a row for each antenna: x, y, z and perhaps a polarisation."""
    with reading(path):
        if Path(path).suffix.lower() == ".npy":
            return _from_rows(npy_variable(lambda: open(path, "rb"), os.stat(path).st_size).load())
        _, names, rows = split_sections(csv_cells.split_rows(read_text(path)))
        width = table_width(rows, names)
        mark = csv_cells.decimal_mark(cell for row in rows for cell in row.cells)
        if names is None:
            columns = [csv_cells.parse_column(rows, at, mark) for at in range(width)]
            return _from_rows(np.stack(columns, axis=1))
        named: dict[str, np.ndarray] = {}
        for at, name in enumerate(names[:width]):
            if match := _COLUMN.fullmatch(re.sub(r"[\W_]", "", name.lower())):
                if match[1] in named:
                    raise ValueError(f"two columns give {match[1]}")
                values = csv_cells.parse_column(rows, at, mark) if match[1] else _labels(rows, at)
                named[match[1] or match[3]] = values * LENGTH_UNITS[match[2] or "m"]
            elif not _LABEL.fullmatch(name.lower()):
                raise ValueError(
                    f"column {at + 1} ({name!r}) is unknown; name the columns x, y, z, with m, cm "
                    "or mm, and polarisation"
                )
        zeros = np.zeros(len(rows))
        return _from_rows(np.stack([named.get(n, zeros) for n in ("x", "y", "z", "pol")], axis=1))


def stated_spacing(stated: Statements, carrier: float) -> float | None:
    """In metres."""
    wavelength = SPEED_OF_LIGHT / carrier

    def bare(value: float) -> bool:
        return value != 0.5 and _is_usual(value / wavelength)  # 0.5 is mostly in wavelengths

    return stated.number("element_spacing_m", _units(wavelength), bare)


def stated_array(stated: Statements, antennas: int, carrier: float) -> Array | None:
    found, wavelength = stated.array("positions"), SPEED_OF_LIGHT / carrier
    if found is None:
        return None
    shape = tuple(length for length in found.variable.shape if length != 1 or antennas == 1)
    if shape not in ((antennas, 3), (3, antennas)):
        if not found.unit or antennas == 1:
            return None
        raise ValueError(
            f"{found.name} has the shape {found.variable.shape}, and not x, y and z for each of "
            f"{antennas} antennas; check --axes, or give --array or --positions"
        )
    positions = found.variable.load().astype(float).reshape(shape)
    positions = positions if shape == (antennas, 3) else positions.T
    labels = stated.array("polarisation", antennas)
    polarisation = _two_labels(labels.variable.load().ravel()) if labels else None
    if found.unit:
        array = Array(positions * _units(wavelength)[found.unit], polarisation)
    else:
        try:
            array = Array(positions, polarisation)
        except ValueError:
            return None
        if not _is_usual((array.spacing or 0) / wavelength):
            return None
        stated.notes.append(f"{found.name} is taken as the antennas' positions in metres")
    stated.use(found, labels)
    return array


def doubts(array: Array | None, spacing: float | None, carrier: float) -> list[str]:
    """Notes on a geometry that is more likely in other units or axes than ours."""
    notes, wavelengths = [], (spacing or 0) * carrier / SPEED_OF_LIGHT
    if spacing and not _LIKELY_SPACING[0] <= wavelengths <= _LIKELY_SPACING[1]:
        notes.append(
            f"the antennas are {spacing:.4g} m apart, which is {wavelengths:.3g} wavelengths; "
            "check that unit and the carrier"
        )
    if array is not None and np.ptp(array.positions[:, 2]) and not np.ptp(array.positions[:, 0]):
        notes.append(
            "the array has no extent in x; here x runs along a row, y up and z towards broadside, "
            "which is not every tool's convention"
        )
    return notes


def _units(wavelength: float) -> dict[str, float]:
    return LENGTH_UNITS | dict.fromkeys(("wavelengths", "wavelength", "lambda"), wavelength)


def _is_usual(wavelengths: float) -> bool:
    return _USUAL_SPACING[0] <= wavelengths <= _USUAL_SPACING[1]


def _from_rows(rows: np.ndarray) -> Array:
    if rows.ndim != 2 or rows.shape[1] not in (3, 4):
        raise ValueError(
            "positions need a row for each antenna, with x, y, z and perhaps a polarisation, not "
            f"the shape {rows.shape}"
        )
    return Array(rows[:, :3], rows[:, 3] if rows.shape[1] == 4 else None)


def _labels(rows: list[csv_cells.Row], column: int) -> NDArray[np.int64]:
    cells = [row.cells[column].lower() for row in rows]
    are_numbers = all(map(str.isdecimal, cells))
    return _two_labels(np.array(cells, int if are_numbers else str))


def _two_labels(values: np.ndarray) -> NDArray[np.int64]:
    """0 and 1 stay. Of other pairs, such as V and H or ±45, the first antenna's becomes 0."""
    kinds = set(values.tolist())
    if len(kinds) > 2:
        raise ValueError(f"there are {len(kinds)} polarisations, and at most 2 are supported")
    return np.asarray(values if kinds <= {0, 1} else values != values[0], np.int64)
