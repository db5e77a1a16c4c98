"""Argument checks whose errors name the argument and the cure."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int, most: int) -> int:
    # The abstract classes are slow to test, and the loops check at every sounding.
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)


def finite_number(name: str, value: object) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def non_negative_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, not {value}")
    return number


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def one_of(what: str, name: str, known: Iterable[str]) -> str:
    """Returns `name` if it is known; otherwise the error names the nearest that is."""
    choices = list(known)
    if name in choices:
        return name
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0)
    hint = f"; the nearest known one is {nearest[0]!r}" if nearest else ""
    raise ValueError(f"unknown {what} {name!r}{hint}")
