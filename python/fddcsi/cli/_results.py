"""Printing results for programs: --json and --csv, and the options for a plot."""

import argparse
import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

FORMAT_VERSION = 1


def add_result_options(parser: argparse.ArgumentParser, row: str, plot: str) -> None:
    group = parser.add_argument_group("output")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print only JSON")
    form.add_argument("--csv", action="store_true", help=f"print only CSV, a row for each {row}")
    group.add_argument("--plot", metavar="FILE", help=f"draw {plot} into a .png, .pdf or .svg")
    group.add_argument("--force", action="store_true", help="replace an existing plot")


def print_json(result: Mapping[str, Any]) -> None:
    """A number that is not finite becomes null, since JSON has no other word for it."""
    print(json.dumps(_finite({"version": FORMAT_VERSION, **result}), indent=2))


def print_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    writer = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
