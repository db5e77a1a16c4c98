"""A channel in one table: one row for each tone (wide), or for each tone and antenna (long)."""

import itertools
import math
from typing import Any

import numpy as np

from . import csv_cells
from .axes import check_limits
from .csv_cells import Row, is_missing, is_number
from .csv_columns import COORDINATES, Column, nearest_name
from .csv_groups import Group, group_columns, trace_of
from .csv_sections import split_sections, table_width
from .csv_settings import read_quantity, read_settings
from .ordering import natural_key
from .polar import linear_magnitude, phasor
from .variables import join_parts

_SAMPLED_CELLS = 20000
_RENAME = "in the file or with --columns"
# With as many columns of values as this and none for the tones, the columns may be the tones.
_MANY_COLUMNS = 12


class CsvTable:
    """`columns` names the columns in place of the header; `decimal` is "point" or "comma".

    Attributes:
        traces: One for each column of complex values, or pair of columns.
    """

    def __init__(self, rows: list[Row], columns: str | None, decimal: str | None, notes: list[str]):
        self._notes = notes
        self._preamble, names, self._rows = split_sections(rows)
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
        self._groups, self._unused = group_columns(self._columns, self._sample, self._preamble)
        self._note_unknown(self._unused)
        if not self._groups:
            raise ValueError(
                "no column holds complex values, or is named as their parts (re and im, or "
                "magnitude and phase); name the columns, such as --columns frequency_hz,re,im"
            )
        self.traces = [trace_of(group, at) for at, group in enumerate(self._groups)]

    @property
    def has_own_frequencies(self) -> bool:
        """Whether each trace has its column of frequencies, as some network analysers write."""
        return sum(column.role == "frequency" for column in self._unused) > 1

    def arrays(self, chosen: list[int]) -> dict[str, Any]:
        """`h` is [snapshot, subcarrier, antenna], or a matrix if nothing says what the rows are."""
        groups = [self._groups[at] for at in chosen]
        values = np.stack([self._join(group.parts) for group in groups], axis=1)
        coordinates = self._coordinates(groups)
        arrays = read_settings(self._preamble, self._mark)
        if "valid" in coordinates:
            values[self._real(coordinates.pop("valid")) == 0] = np.nan
        if "antenna" in coordinates and values.shape[1] > 1:
            raise ValueError("it has both an antenna column and several columns of values")
        if not coordinates.keys() - {"snapshot"} and self._may_be_turned(groups):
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

    def _may_be_turned(self, groups: list[Group]) -> bool:
        """Wi-Fi tools write a row for each packet and a column for each tone."""
        roles = {Column.named(0, word).role for group in groups for word in group.label}
        are_antennas = "antenna" in roles or any(group.ports for group in groups)
        return not self._named or (
            len(groups) >= _MANY_COLUMNS and ("subcarrier" in roles or not are_antennas)
        )

    def _join(self, parts: dict[str, Column]) -> np.ndarray:
        if "complex" in parts:
            return self._numbers(parts["complex"]).astype(complex)
        if {"re", "im"} <= parts.keys():
            return join_parts(self._real(parts["re"]), self._real(parts["im"]))
        size = parts.get("magnitude") or parts.get("db")
        turn = parts.get("radians") or parts.get("degrees") or parts.get("phase")
        if size and turn:
            magnitude = linear_magnitude(
                self._real(size), size.role == "db", size, f"add dB to its name, {_RENAME}"
            )
            unit = None if turn.role == "phase" else turn.role
            cure = f"add deg or rad to its name, {_RENAME}"
            with np.errstate(invalid="ignore"):
                return magnitude * phasor(self._real(turn), unit, turn, cure, self._notes)
        raise ValueError(
            f"{next(iter(parts.values()))} lacks the other half of its complex number; rename the "
            "columns in the file or with --columns"
        )

    def _coordinates(self, groups: list[Group]) -> dict[str, Column]:
        coordinates: dict[str, Column] = {}
        unused = self._unused
        if not self._named and any(map(self._is_filled, unused)):
            if any(map(self._is_filled, [column for column in unused if column.index])):
                raise ValueError(
                    "it has real columns and no header; name the columns, such as --columns "
                    "frequency_hz,antenna,h"
                )
            return {"frequency": Column(0, "", "frequency")}
        if self.has_own_frequencies:
            coordinates["frequency"] = self._shared_frequencies(groups)
            unused = [column for column in unused if column.role != "frequency"]
        for column in unused:
            if column.role in COORDINATES:
                first = coordinates.setdefault(str(column.role), column)
                if first is not column:
                    raise ValueError(f"{first} and {column} both give the {column.role}")
        return coordinates

    def _shared_frequencies(self, groups: list[Group]) -> Column:
        """A trace's frequencies stand before it."""
        columns = [column for column in self._unused if column.role == "frequency"]
        starts = [min(part.index for part in group.parts.values()) for group in self._groups]
        for first, second in itertools.pairwise(columns):
            if not any(first.index < start < second.index for start in starts):
                raise ValueError(f"{first} and {second} both give the frequency")
        own = [
            next((c for c in reversed(columns) if c.index < part.index), columns[0])
            for group in groups
            for part in group.parts.values()
        ]
        for other in set(own) - {own[0]}:
            (unit, tones), (other_unit, other_tones) = self._tones(own[0]), self._tones(other)
            if unit != other_unit or not np.array_equal(tones, other_tones):
                raise ValueError(f"{own[0]} and {other} differ; choose one trace with --key")
        return own[0]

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
            return "frequency_hz", np.array(
                [read_quantity(cell, "Hz", self._mark) for cell in cells]
            )
        return "_".join(filter(None, (column.role, column.unit))), self._real(column)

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
