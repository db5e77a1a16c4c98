"""Gathering a table's columns into complex values: one group for each antenna or trace."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass

from .axes import check_limits
from .csv_cells import Row, is_complex
from .csv_columns import PARTS, Column
from .ordering import natural_key
from .traces import Ports, Trace, parameter_name, parse_ports


@dataclass
class Group:
    """The columns of one antenna or trace, by their roles."""

    label: tuple[str, ...]
    parts: dict[str, Column]
    ports: Ports | None

    @property
    def is_whole(self) -> bool:
        roles = self.parts.keys()
        is_polar = roles & {"magnitude", "db"} and roles & {"degrees", "radians", "phase"}
        return bool("complex" in roles or {"re", "im"} <= roles or is_polar)


def group_columns(
    columns: list[Column], sample: list[Row], preamble: list[Row]
) -> tuple[list[Group], list[Column]]:
    """The columns of values, and those that they leave."""
    groups: dict[tuple[tuple[str, ...], int], dict[str, Column]] = defaultdict(dict)
    unused = []
    for column in columns:
        has_literals = any(is_complex(row.cells[column.index]) for row in sample)
        role = "complex" if has_literals else column.role
        if role in ("complex", *PARTS):
            # A name that comes again, as in "re,im,re,im", starts the next antenna.
            repeat = next(n for n in itertools.count() if role not in groups[column.label, n])
            groups[column.label, repeat][role] = column
            check_limits(1, 1, repeat + 1)
        else:
            unused.append(column)
    found = [
        Group(label, parts, next(iter(parts.values())).ports)
        for (label, _), parts in groups.items()
    ]
    _name_parameters(found, preamble)
    found = _with_halves_joined(found)
    numbered = {group.label for group in found if any(map(str.isdigit, group.label))}
    # "sc-28" may count up from below zero, which only the columns' order shows.
    is_signed = any(re.search(r"-\d", column.name) for column in columns)
    if len(numbered) == len(found) and not is_signed:
        found.sort(key=lambda group: natural_key(" ".join(group.label)))
    return found, unused


def trace_of(group: Group, at: int) -> Trace:
    """`at` is its place among the table's groups."""
    label = re.sub(r" (?=\d)", "", " ".join(group.label)).replace(" ", "_")
    names = [label if label.strip("0123456789") else f"trace{label or at + 1}"]
    if group.ports:
        parameter = parameter_name(group.ports)
        own = names[0].replace(parameter.lower(), "").strip("_")
        names = [f"{own}_{parameter}", own, parameter] if own else [parameter]
    return Trace(tuple(names), group.ports)


def _name_parameters(groups: list[Group], preamble: list[Row]) -> None:
    """Anritsu lists its traces' S-parameters above the table."""
    if any(re.fullmatch(r"s (\d|\d0)", " ".join(group.label)) for group in groups):
        for group in groups:  # s9, s10 and s11 only count something
            group.ports = None
    for row in preamble:
        title, _, rest = " ".join(row.cells).partition(":")
        if title.strip().lower() == "parameter" and len(rest.split()) == len(groups):
            for group, name in zip(groups, rest.split(), strict=True):
                group.ports = group.ports or parse_ports(name)


def _with_halves_joined(groups: list[Group]) -> list[Group]:
    """An analyser may show one S-parameter's magnitude in one trace, and its phase in another."""
    joined: list[Group] = []
    halves: dict[Ports, Group] = {}
    for group in groups:
        if group.ports and not group.is_whole:
            first = halves.setdefault(group.ports, group)
            if not first.parts.keys() & group.parts.keys():
                first.parts |= group.parts
                continue
        joined.append(group)
    return joined
