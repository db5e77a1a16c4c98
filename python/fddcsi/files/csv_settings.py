"""The settings that stand above a table, such as `center_freq_hz = 3.5 GHz`."""

import re

from ..core.units import parse_quantity
from . import csv_cells
from .csv_cells import Row, is_missing, is_number
from .statements import setting_unit
from .variables import SETTINGS

_SETTING = re.compile(r"\W*([a-z][\w ()\[\]]*?)\s*[=:\t]\s*(.+?)\s*", re.IGNORECASE)


def read_settings(preamble: list[Row], mark: str) -> dict[str, object]:
    """`mark` is the decimal mark."""
    settings: dict[str, object] = {}
    for row in preamble:
        cells = [cell for cell in row.cells if cell not in ("", "=", ":")]
        if not cells:
            continue
        joint = " " if re.search("[=:]", cells[0]) else "\t"
        match = _SETTING.fullmatch((cells[0] + joint + " ".join(cells[1:]))[:200])
        if match:
            name = "_".join(re.findall(r"\w+", match[1].lower()))
            # Other names are passed on so that a misspelt one can be pointed out.
            settings |= _setting(name, match[2], mark)
    return {name: value for name, value in settings.items() if name not in ("h", "valid")}


def read_quantity(text: str, unit: str, mark: str) -> float:
    if is_number(text) or is_missing(text):
        return csv_cells.parse_number(text, mark).real
    return parse_quantity(csv_cells.with_decimal_point(text, mark), unit)


def _setting(name: str, text: str, mark: str) -> dict[str, object]:
    unit = setting_unit(name)
    if unit is None:
        return {name: ""}
    try:
        value = read_quantity(text, unit, mark)
    except ValueError:
        if name in SETTINGS:
            raise
        return {name: ""}
    if is_number(text) or is_missing(text):
        return {name: value}
    return {re.sub("_?([kmg]?hz|_[cm]?m)$", "", name) + f"_{unit.lower()}": value}
