"""A text file of one or several tables, and the traces in them that are the antennas."""

import re
from typing import Any

import numpy as np

from .csv_cells import split_rows
from .csv_sections import split_blocks
from .csv_table import CsvTable
from .options import ReadOptions
from .traces import Trace, choose_traces, listed
from .variables import Variable

_ANTENNA_NAME = re.compile(r"(trace|h|csi|rx|ant|antenna|element|ch|channel|sc|subcarrier|tone)\d+")


def csv_variables(
    text: str, options: ReadOptions, notes: list[str]
) -> tuple[dict[str, Variable], bool]:
    """The variables, and whether they come from a network analyser."""
    try:
        tables = {
            name: CsvTable(rows, options.columns, options.decimal, notes)
            for name, rows in split_blocks(split_rows(text)).items()
        }
        places = [(name, at) for name, table in tables.items() for at in range(len(table.traces))]
        traces = [_in_table(name, tables[name].traces[at]) for name, at in places]
        chosen = [places[at] for at in choose_traces(traces, options.key, notes)]
        arrays = _arrays(tables, chosen)
    except ValueError as error:
        # A misspelt column is the likely cause of whatever went wrong.
        raise ValueError("; ".join([str(error), *(n for n in notes if "ignored" in n)])) from None
    has_parameters = any(trace.ports for trace in traces)
    has_traces = len(tables) > 1 or any(table.has_own_frequencies for table in tables.values())
    has_traces = has_traces or any(trace.names[0].startswith("trc") for trace in traces)
    is_doubtful = has_traces or not all(_ANTENNA_NAME.fullmatch(each.names[0]) for each in traces)
    if is_doubtful and not has_parameters and options.key is None and len(traces) > 1:
        notes.append(
            f"it does not say what each trace measures, so {listed(traces)} are taken as the "
            "antennas; --key chooses among them"
        )
    variables = {name: Variable.of(value) for name, value in arrays.items()}
    return variables, has_parameters or has_traces


def _in_table(table: str, trace: Trace) -> Trace:
    if not table:
        return trace
    return Trace((f"{table}.{trace.names[0]}", *trace.names, table), trace.ports)


def _arrays(tables: dict[str, CsvTable], chosen: list[tuple[str, int]]) -> dict[str, Any]:
    first = chosen[0][0]
    if all(name == first for name, _ in chosen):
        return tables[first].arrays([at for _, at in chosen])
    parts = [tables[name].arrays([at]) for name, at in chosen]
    for (name, _), part in zip(chosen, parts, strict=True):
        tones = [key for key in {*part, *parts[0]} if key.startswith(("frequency", "subcarrier"))]
        if np.shape(part["h"]) != np.shape(parts[0]["h"]) or not all(
            np.array_equal(part.get(key, ()), parts[0].get(key, ())) for key in tones
        ):
            raise ValueError(
                f"the frequencies of {first} and {name} differ; choose one of them with --key"
            )
    return parts[0] | {"h": np.concatenate([part["h"] for part in parts], axis=-1)}
