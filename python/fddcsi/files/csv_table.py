"""A channel in a table: one row for each tone (wide), or for each tone and antenna (long)."""

import itertools
import math
import re
from collections import defaultdict

import numpy as np

from ..core.units import parse_quantity
from . import csv_cells
from .axes import check_limits
from .csv_cells import is_complex, is_missing, is_number
from .csv_columns import COORDINATES, PARTS, Column, natural_key, nearest_name
from .csv_sections import split_sections, table_width
from .variables import SETTINGS, Variable, join_parts

_SAMPLED_CELLS = 20000
_SETTING = re.compile(r"\W*([a-z][\w ]*?)\s*[=:\t]\s*(.+?)\s*", re.IGNORECASE)


class CsvTable:
    """`columns` names the columns in place of the header; `decimal` is "point" or "comma"."""

    def __init__(self, text: str, columns: str | None, decimal: str | None, notes: list[str]):
        self._notes = notes
        self._preamble, names, self._rows = split_sections(csv_cells.split_rows(text))
        self._width = table_width(self._rows, names)
        if columns is not None:
            names = _given_names(columns, self._width)
        self._named = names is not None
        names = ((names or []) + [""] * self._width)[: self._width]
        self._columns = [Column.named(index, name) for index, name in enumerate(names)]
        step = len(self._rows) * self._width // _SAMPLED_CELLS + 1
        self._sample = self._rows[::step]
        self._mark = {"point": ".", "comma": ","}.get(decimal or "") or csv_cells.decimal_mark(
            cell for row in self._sample for cell in row.cells
        )

    def variables(self) -> dict[str, Variable]:
        """`h` is [snapshot, subcarrier, antenna], or a matrix if nothing says what the rows are."""
        try:
            return {name: Variable.of(value) for name, value in self._arrays().items()}
        except ValueError as error:
            # A misspelt column is the likely cause of whatever went wrong.
            raise ValueError("; ".join([str(error), *self._notes])) from None

    def _arrays(self) -> dict[str, object]:
        values, unused = self._values()
        coordinates = self._coordinates(unused)
        arrays = self._settings()
        if "valid" in coordinates:
            values[self._real(coordinates.pop("valid")) == 0] = np.nan
        if "antenna" in coordinates and values.shape[1] > 1:
            raise ValueError("it has both an antenna column and several columns of values")
        if not coordinates and not self._named:
            return arrays | {"h": values}

        snapshots, snapshot = self._labels(coordinates.get("snapshot"))
        antennas, antenna = self._labels(coordinates.get("antenna"))
        tone_column = coordinates.get("frequency") or coordinates.get("subcarrier")
        if tone_column is None:
            tone = _rank_within(snapshot * antennas + antenna)
        else:
            name, tones = self._tones(tone_column)
            arrays[name], tone = np.unique(tones, return_inverse=True)
        shape = snapshots, int(tone.max()) + 1, antennas
        check_limits(*shape[:2], antennas * values.shape[1])
        place = np.ravel_multi_index((snapshot, tone, antenna), shape)
        self._check_places(place, antennas)
        h = np.full((math.prod(shape), values.shape[1]), np.nan, complex)
        h[place] = values
        return arrays | {"h": h.reshape(*shape[:2], -1)}

    def _values(self) -> tuple[np.ndarray, list[Column]]:
        """The complex values [row, antenna], and the columns that they leave."""
        groups: dict[tuple[tuple[str, ...], int], dict[str, Column]] = defaultdict(dict)
        unused = []
        for column in self._columns:
            has_literals = any(is_complex(row.cells[column.index]) for row in self._sample)
            role = "complex" if has_literals else column.role
            if role in ("complex", *PARTS):
                # A name that comes again, as in "re,im,re,im", starts the next antenna.
                repeat = next(n for n in itertools.count() if role not in groups[column.label, n])
                groups[column.label, repeat][role] = column
                check_limits(1, 1, repeat + 1)
            else:
                unused.append(column)
        self._note_unknown(unused)
        if not groups:
            raise ValueError(
                "no column holds complex values, or is named as their parts (re and im, or "
                "magnitude and phase); name the columns, such as --columns frequency_hz,re,im"
            )
        keys = list(groups)
        numbered = [" ".join(label) for label, _ in keys if any(map(str.isdigit, label))]
        if len(set(numbered)) == len(keys):
            keys.sort(key=lambda key: natural_key(" ".join(key[0])))
        return np.stack([self._join(groups[key]) for key in keys], axis=1), unused

    def _join(self, parts: dict[str, Column]) -> np.ndarray:
        if "complex" in parts:
            return self._numbers(parts["complex"]).astype(complex)
        if {"re", "im"} <= parts.keys():
            return join_parts(self._real(parts["re"]), self._real(parts["im"]))
        size = parts.get("magnitude") or parts.get("db")
        turn = parts.get("radians") or parts.get("degrees")
        if size and turn:
            magnitude, phase = self._real(size), self._real(turn)
            with np.errstate(over="ignore", invalid="ignore"):
                magnitude = 10 ** (magnitude / 20) if size.role == "db" else magnitude
                phase = np.radians(phase) if turn.role == "degrees" else phase
                return magnitude * np.exp(1j * phase)
        if size and "phase" in parts:
            raise ValueError(
                f"{parts['phase']} may be in degrees or radians; add deg or rad to its name, in "
                "the file or with --columns"
            )
        raise ValueError(
            f"{next(iter(parts.values()))} lacks the other half of its complex number; rename the "
            "columns in the file or with --columns"
        )

    def _coordinates(self, unused: list[Column]) -> dict[str, Column]:
        coordinates: dict[str, Column] = {}
        if not self._named and any(map(self._is_filled, unused)):
            if any(map(self._is_filled, [column for column in unused if column.index])):
                raise ValueError(
                    "it has real columns and no header; name the columns, such as --columns "
                    "frequency_hz,antenna,h"
                )
            return {"frequency": Column(0, "", "frequency")}
        for column in unused:
            if column.role in COORDINATES:
                first = coordinates.setdefault(str(column.role), column)
                if first is not column:
                    raise ValueError(f"{first} and {column} both give the {column.role}")
        return coordinates

    def _note_unknown(self, unused: list[Column]) -> None:
        for column in unused:
            if column.role is None and column.name not in ("", "-"):
                nearest = nearest_name(column.name)
                self._notes.append(f"{column} is ignored; the nearest known name is {nearest!r}")

    def _is_filled(self, column: Column) -> bool:
        return any(row.cells[column.index] for row in self._sample)

    def _numbers(self, column: Column) -> np.ndarray:
        return csv_cells.parse_column(self._rows, column.index, self._mark)

    def _real(self, column: Column) -> np.ndarray:
        values = self._numbers(column)
        if np.iscomplexobj(values):
            raise ValueError(f"{column} must hold real numbers")
        return values

    def _filled(self, column: Column) -> list[str]:
        for row in self._rows:
            cell = row.cells[column.index]
            if is_missing(cell) or cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
                raise ValueError(f"line {row.line} has no {column.role}")
        return [row.cells[column.index] for row in self._rows]

    def _tones(self, column: Column) -> tuple[str, np.ndarray]:
        """Each row's frequency or number, under a name that says which and in what unit."""
        cells = self._filled(column)
        if column.role == "frequency" and all(cell[-1] in "zZkMG" for cell in cells):
            return "frequency_hz", np.array([self._quantity(cell, "Hz") for cell in cells])
        return "_".join(filter(None, (column.role, column.unit))), self._real(column)

    def _quantity(self, text: str, unit: str) -> float:
        if is_number(text) or is_missing(text):
            return csv_cells.parse_number(text, self._mark).real
        return parse_quantity(csv_cells.with_decimal_point(text, self._mark), unit)

    def _labels(self, column: Column | None) -> tuple[int, np.ndarray]:
        """How many antennas or snapshots the column names, and each row's."""
        if column is None:
            return 1, np.zeros(len(self._rows), int)
        cells = self._filled(column)
        if not is_number(cells[0]):
            order = {name: at for at, name in enumerate(sorted(set(cells), key=natural_key))}
            return len(order), np.array([order[cell] for cell in cells])
        numbers, index = np.unique(self._real(column), return_inverse=True)
        steps = np.diff(numbers)
        if column.role == "antenna" and not np.allclose(steps, steps[:1], rtol=0.01, atol=0):
            raise ValueError(f"{column} skips an antenna, so the array is not uniform")
        return len(numbers), index

    def _check_places(self, place: np.ndarray, antennas: int) -> None:
        repeats = np.flatnonzero(_rank_within(place))
        if repeats.size:
            first, second = np.flatnonzero(place == place[repeats[0]])[:2]
            raise ValueError(
                f"lines {self._rows[first].line} and {self._rows[second].line} are for the same "
                "tone; a column named antenna or snapshot must tell them apart, and frequencies "
                "need all their digits"
            )
        _, first_row, rows = np.unique(place // antennas, return_index=True, return_counts=True)
        if rows.min() < antennas:
            raise ValueError(
                f"the tone of line {self._rows[first_row[rows.argmin()]].line} has {rows.min()} of "
                f"{antennas} antennas; is the file cut short?"
            )

    def _settings(self) -> dict[str, object]:
        """Lines such as `center_freq_hz = 3.5 GHz` above the table."""
        settings: dict[str, object] = {}
        for row in self._preamble:
            cells = [cell for cell in row.cells if cell not in ("", "=", ":")]
            if not cells:
                continue
            joint = " " if re.search("[=:]", cells[0]) else "\t"
            match = _SETTING.fullmatch((cells[0] + joint + " ".join(cells[1:]))[:200])
            if match:
                name = match[1].lower().replace(" ", "_")
                # Other names are passed on so that a misspelt one can be pointed out.
                unit = SETTINGS.get(name)
                settings[name] = self._quantity(match[2], unit) if unit else ""
        return {name: value for name, value in settings.items() if name not in ("h", "valid")}


def _given_names(columns: str, width: int) -> list[str]:
    """A closing "..." repeats the last two names."""
    names = [name.strip() for name in columns.split(",")]
    if names[-1] == "..." and len(names) > 2:
        names = [*names[:-1], *itertools.islice(itertools.cycle(names[-3:-1]), width)][:width]
    if len(names) != width:
        raise ValueError(f"--columns names {len(names)} columns, but the table has {width}")
    return names


def _rank_within(groups: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones equal it."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), int)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
