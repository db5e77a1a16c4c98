"""What a user can say about a measurement, over and above what its file states."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import limits
from ..core.array import Array
from ..core.checks import one_of, positive_number
from .text import FilePath

Numbers = str | Sequence[int] | NDArray[np.integer]

_RANGE = re.compile(r"([-+]?\d{1,9})(?:\.\.([-+]?\d{1,9})(?:/([1-9]\d{0,8}))?)?")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Named as the options of `fddcsi estimate`."""

    key: str | None = None
    axes: str | None = None
    fft_order: bool | None = None
    carrier: float | None = None
    subcarrier_spacing: float | None = None
    element_spacing: float | None = None
    frequency_unit: str | None = None
    columns: str | None = None
    decimal: str | None = None
    array: Array | str | None = None
    positions: FilePath | ArrayLike | None = None
    tone_numbers: Numbers | None = None
    skip_tones: Numbers | None = None
    skip_antennas: Numbers | None = None

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "ReadOptions":
        known = [field.name for field in fields(cls)]
        options = cls(**{one_of("option", name, known): value for name, value in given.items()})
        if options.decimal is not None:
            one_of("decimal mark", options.decimal, ("point", "comma"))
        for name in ("carrier", "subcarrier_spacing", "element_spacing"):
            if getattr(options, name) is not None:
                positive_number(name, getattr(options, name))
        return options

    def numbers(self, name: str) -> NDArray[np.int64]:
        """An option that lists whole numbers, such as "-28..-2/2,-1,1": ranges may have a step."""
        given, flag = getattr(self, name), "--" + name.replace("_", "-")
        if not isinstance(given, str):
            values = np.array([] if given is None else given).ravel()
            if values.size and values.dtype.kind not in "iu":
                raise ValueError(f"{name} must list whole numbers")
            return values.astype(np.int64)
        numbers: list[int] = []
        for part in given.replace("−", "-").replace(" ", "").split(","):
            match = _RANGE.fullmatch(re.sub(r"(?<=\d)-(?=-?\d)", "..", part))
            first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
            if not match or not 0 <= last - first <= limits.MAX_SUBCARRIERS - len(numbers):
                raise ValueError(
                    f"{flag} takes numbers and ascending ranges, such as 0,4..7, not {part!r}"
                )
            numbers += range(first, last + 1, int(match[3] or 1))
        return np.array(numbers, np.int64)


def format_numbers(numbers: Iterable[int]) -> str:
    """Ascending numbers as `ReadOptions.numbers` reads them."""
    runs: list[list[int]] = []
    for number in map(int, numbers):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(str(first) if first == last else f"{first}..{last}" for first, last in runs)
