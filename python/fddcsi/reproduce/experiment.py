"""What every experiment is: independent trials, and the results that they add up to."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("published", "enhanced")
TITLES = {"published": "published method", "enhanced": "enhanced method (the default)"}
MSE_LABEL = "MSE: error over noise power (dB)"
NMSE_LABEL = "NMSE: error over channel power (dB)"

Row = dict[str, Any]
Trial = Callable[[], Any]


@dataclass(frozen=True)
class Result:
    """One plot, the rows of its CSV, and a few lines for the terminal."""

    figure: "Figure"
    rows: list[Row]
    summary: list[str]


class Experiment(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """Of its results' files."""

    def trials(self) -> Sequence[Trial]:
        """They are pickled, and may run in any process and order."""

    def results(self, outcomes: Iterable[Any]) -> list[Result]:
        """One for each name, from what the trials returned, in their order."""


def random_stream(seed: int, *purpose: object) -> np.random.Generator:
    """Depends on nothing but its arguments, so neither do a trial's results."""
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in purpose)])


def select(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Iterable[Row], name: str, **wanted: Any) -> list[Any]:
    return [row[name] for row in select(rows, **wanted)]


def table_line(label: str, values: Iterable[float], form: str = ".1f") -> str:
    return f"  {label:44}" + "".join(f"{value:8{form}}" for value in values)
