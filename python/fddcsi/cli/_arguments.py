"""Argument types that several commands share."""

import argparse
from collections.abc import Callable

from ..core.units import parse_quantity


def quantity(unit: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return parse_quantity(text, unit)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
