"""Finding a table's header and data among titles, comments and closing lines."""

import itertools
import re

import numpy as np

from ..core import limits
from .csv_cells import Row, is_complex, is_missing, is_number
from .csv_columns import Column
from .statements import setting_unit

_SEARCHED_ROWS = 300
_BEGIN = re.compile(r"BEGIN\b\s*(\w*?)(?:_DATA)?(?:\s|$)", re.IGNORECASE)


def split_blocks(rows: list[Row]) -> dict[str, list[Row]]:
    """A network analyser writes a table for each of its channels, after a line `BEGIN CH1_DATA`."""
    starts = {
        at: match[1]
        for at, row in enumerate(rows)
        if row.cells[0][:1] in "Bb" and (match := _BEGIN.match(" ".join(row.cells)))
    }
    if len(starts) < 2:
        return {"": rows}
    names = list(starts.values())
    if len(set(names)) < len(names) or not all(names):
        names = [f"table{at + 1}" for at in range(len(names))]
    edges = [0, *list(starts)[1:], len(rows)]
    return {name: rows[a:b] for name, (a, b) in zip(names, itertools.pairwise(edges), strict=True)}


def split_sections(rows: list[Row]) -> tuple[list[Row], list[str] | None, list[Row]]:
    """What stands above the table, its column names if it has any, and its data."""
    head = rows[:_SEARCHED_ROWS]
    numbers = [0 if row.is_comment else sum(map(is_number, row.cells[:64])) for row in head]
    if not any(numbers):
        raise ValueError("it is not a table of numbers, nor a NumPy, MATLAB or Touchstone file")
    usual = int(np.median([count for count in numbers if count]))
    start = next((at for at, row in enumerate(head) if _starts_data(row, numbers[at], usual)), None)
    if start is None:
        raise ValueError("it has settings but no table")
    # A row with a spoilt cell belongs to the data, to be refused there and not lost as a title.
    while start and _looks_spoilt(rows[start - 1], numbers[start - 1], rows[start], usual):
        start -= 1
    if _is_numbered_header(rows[start : start + 20]):
        names = [cell and f"h{cell}" for cell in rows[start].cells]
        return rows[:start], names, _data(rows[start + 1 :], None)

    def known_names(at: int) -> int:
        return sum(Column.named(0, cell).role is not None for cell in rows[at].cells[:64])

    width = len(_trimmed(rows[start].cells))
    above = [at for at in range(start) if len(_trimmed(rows[at].cells)) >= min(width, 2)]
    above = [at for at in above if not any(map(is_number, rows[at].cells))]
    # Of rows that could be the header, the nearest wins; one of units alone belongs to the last.
    if start - 2 in above and _is_units(rows[start - 1].cells):
        pairs = itertools.zip_longest(rows[start - 2].cells, rows[start - 1].cells, fillvalue="")
        return rows[: start - 2], [f"{a} {b}".strip() for a, b in pairs], _data(rows[start:], None)
    header = max(reversed(above), key=known_names, default=None)
    if header is None or not (known_names(header) > 1 or _spans(rows[header], rows[start])):
        return rows[:start], None, _data(rows[start:], None)
    names = rows[header].cells
    # Under the header, only a row without numbers can be anything but data.
    start = next(at for at in range(header + 1, start + 1) if numbers[at])
    return rows[:header] + rows[header + 1 : start], names, _data(rows[start:], names)


def _starts_data(row: Row, numbers: int, usual: int) -> bool:
    """A null tone's row may have few numbers, but unlike a title's it has no words."""
    if not numbers:
        return False
    words = sum(not is_number(cell) and not is_missing(cell) for cell in row.cells[:64])
    return not _is_setting(row) and (numbers >= usual or (not words and len(row.cells) >= usual))


def _looks_spoilt(row: Row, numbers: int, data: Row, usual: int) -> bool:
    as_wide = len(row.cells) == len(data.cells)
    return as_wide and 2 * numbers >= usual and not _is_setting(row)


def _is_setting(row: Row) -> bool:
    return setting_unit(row.cells[0]) is not None


def _is_numbered_header(rows: list[Row]) -> bool:
    """pandas names columns 0, 1, 2..."""
    filled = [cell for cell in rows[0].cells if cell]
    counts = any(filled == [str(n + first) for n in range(len(filled))] for first in (0, 1))
    below = [row.cells[len(rows[0].cells) - 1 :][:1] for row in rows[1:]]
    return counts and len(filled) > 1 and any(is_complex(cell) for cells in below for cell in cells)


def _spans(header: Row, data: Row) -> bool:
    return len(_trimmed(data.cells)) <= len(_trimmed(header.cells)) <= len(data.cells)


def _is_units(cells: list[str]) -> bool:
    units = re.compile(r"\W*([kmg]?hz|db|deg|rad|lin|v|u|)\W*", re.IGNORECASE)
    return all(units.fullmatch(cell) for cell in cells)


def _data(rows: list[Row], names: list[str] | None) -> list[Row]:
    """Without comments, repeats of the header, and closing words such as END."""
    data = [row for row in rows if not row.is_comment and row.cells != names]
    while len(data) > 1 and not any(
        is_number(cell) or cell.lower() == "nan" for cell in data[-1].cells
    ):
        data.pop()
    return data


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def table_width(rows: list[Row], names: list[str] | None) -> int:
    width = max(len(row.cells) if row.cells[-1] else len(_trimmed(row.cells)) for row in rows)
    if width > 4 * limits.MAX_SUBCARRIERS:
        raise ValueError(f"{width} columns are over the limit")
    named = len(_trimmed(names)) if names else None
    for row in rows:
        if len(row.cells) < (named or width) or any(row.cells[named or width :]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where {named or width} are expected; "
                "is the file cut short, or is a comma both decimal and the separator?"
            )
    return named or width
