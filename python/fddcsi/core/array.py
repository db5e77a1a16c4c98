"""Where the station's antennas are."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .checks import positive_number, whole_number

# Places closer than this share of the array's size are one place. It covers single precision.
SAME_PLACE = 1e-6


class Array:
    """The positions and polarisations of the station's antennas. It cannot be changed.

    Args:
        positions: [antenna, 3] in metres: along a row, up a column, and towards broadside.
            A path's delay and gain are those at the origin.
        polarisation: [antenna] of 0 or 1. One polarisation unless given.
    """

    def __init__(self, positions: ArrayLike, polarisation: ArrayLike | None = None) -> None:
        self._positions = _positions(positions)
        self._polarisation = _polarisation(polarisation, len(self._positions))
        self._spacing = _least_distance(self._positions, self._polarisation)

    @classmethod
    def line(cls, antennas: int, spacing: float) -> Array:
        """A row of antennas `spacing` metres apart, with number `antennas // 2` at the origin."""
        return cls.panel(whole_number("antennas", antennas, 1, limits.MAX_ANTENNAS), 1, spacing)

    @classmethod
    def panel(
        cls,
        columns: int,
        rows: int,
        spacing: float,
        *,
        row_spacing: float | None = None,
        polarisations: int = 1,
    ) -> Array:
        """An upright grid. Antenna number = (polarisation * rows + row) * columns + column.

        Row 0 is the lowest. Rows are as far apart as columns unless `row_spacing` is given.
        """
        shape = (
            whole_number("polarisations", polarisations, 1, 2),
            whole_number("rows", rows, 1, limits.MAX_ANTENNAS),
            whole_number("columns", columns, 1, limits.MAX_ANTENNAS),
        )
        whole_number("the number of antennas", int(np.prod(shape)), 1, limits.MAX_ANTENNAS)
        spacing = positive_number("spacing", spacing)
        height = spacing if row_spacing is None else positive_number("row_spacing", row_spacing)
        polarisation, row, column = np.indices(shape).reshape(3, -1)
        places = (column - columns // 2) * spacing, (row - rows // 2) * height, 0 * row
        return cls(np.stack(places, axis=1), polarisation)

    @classmethod
    def ring(cls, antennas: int, spacing: float) -> Array:
        """An upright circle that faces broadside, with neighbours `spacing` metres apart.

        Antenna 0 lies on the row axis, and the numbers rise towards the top.
        """
        antennas = whole_number("antennas", antennas, 2, limits.MAX_ANTENNAS)
        radius = positive_number("spacing", spacing) / 2 / np.sin(np.pi / antennas)
        turn = 2 * np.pi * np.arange(antennas) / antennas
        return cls(radius * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1))

    @classmethod
    def parse(cls, text: str, spacing: float) -> Array:
        """A line "16", a panel "8x4" (columns x rows), two polarisations "8x2x2", or "ring16"."""
        words = re.sub(r"\s*[x×]\s*", "x", str(text).strip().lower())
        if ring := re.fullmatch(r"ring ?([0-9]{1,9})", words):
            return cls.ring(int(ring[1]), spacing)
        if grid := re.fullmatch(r"([0-9]{1,9})(?:x([0-9]{1,9}))?(?:x([0-9]{1,9}))?", words):
            columns, rows, polarisations = map(int, grid.groups("1"))
            return cls.panel(columns, rows, spacing, polarisations=polarisations)
        raise ValueError(
            'an array is written "16" (a line), "8x4" (columns x rows), "8x2x2" (with two '
            f'polarisations) or "ring16", not {text!r}'
        )

    @property
    def positions(self) -> NDArray[np.float64]:
        """[antenna, 3] in metres."""
        return self._positions

    @property
    def polarisation(self) -> NDArray[np.int64]:
        """[antenna] of 0 or 1. It is 0 throughout if all antennas are alike."""
        return self._polarisation

    @property
    def polarisations(self) -> int:
        """1 or 2."""
        return int(self._polarisation.max()) + 1

    @property
    def spacing(self) -> float | None:
        """The least distance between two places in metres, or None if there is only one place."""
        if self.is_line and len(self) > 1:
            return float(-self._positions[len(self) // 2 - 1, 0])  # free of rounding
        return self._spacing

    @cached_property
    def is_line(self) -> bool:
        """Whether `Array.line` makes this array. Version 1 messages know no other."""
        steps = np.arange(len(self)) - len(self) // 2
        spacing = self._positions[0, 0] / steps[0] if len(self) > 1 else 1.0
        error = abs(self._positions - np.outer(steps, [spacing, 0, 0])).max()
        return bool(self.polarisations == 1 and error < SAME_PLACE * spacing * len(self))

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Array):
            return NotImplemented
        return np.array_equal(self._positions, other._positions) and np.array_equal(
            self._polarisation, other._polarisation
        )

    def __hash__(self) -> int:
        return hash((self._positions.tobytes(), self._polarisation.tobytes()))

    def __copy__(self) -> Array:
        return self

    def __reduce__(self) -> tuple:
        return Array, (self._positions, self._polarisation)

    def __repr__(self) -> str:
        size = " × ".join(f"{side * 1e3:.4g}" for side in np.ptp(self._positions, axis=0))
        both = " in two polarisations" if self.polarisations == 2 else ""
        return f"<Array: {len(self)} antennas{both}, {size} mm>"


def _positions(value: ArrayLike) -> NDArray[np.float64]:
    given = np.asarray(value)
    if given.ndim != 2 or given.shape[1] != 3:
        hint = "; transpose it" if given.ndim == 2 and len(given) == 3 else ""
        raise ValueError(f"positions must have the shape [antenna, 3], not {given.shape}{hint}")
    if given.dtype.kind not in "iuf":
        raise ValueError(f"positions must be real numbers in metres, not {given.dtype}")
    whole_number("the number of antennas", len(given), 1, limits.MAX_ANTENNAS)
    usable = (abs(given) <= limits.MAX_POSITION).all(axis=1)
    if not usable.all():
        first = int(np.argmin(usable))
        raise ValueError(
            f"positions must be finite and within {limits.MAX_POSITION:g} m of the origin, but "
            f"antenna {first} is at {given[first].tolist()}"
        )
    positions = np.array(given, np.float64, order="C") + 0.0  # -0.0 would hash differently
    positions.flags.writeable = False
    return positions


def _polarisation(value: ArrayLike | None, antennas: int) -> NDArray[np.int64]:
    given = np.zeros(antennas) if value is None else np.asarray(value)
    if given.shape != (antennas,) or not np.isin(given, (0, 1)).all():
        raise ValueError(f"polarisation must be 0 or 1 for each of the {antennas} antennas")
    polarisation = (given != given.min()).astype(np.int64)
    polarisation.flags.writeable = False
    return polarisation


def _least_distance(positions: NDArray, polarisation: NDArray) -> float | None:
    """Between distinct places. Only antennas that differ in polarisation may share one."""
    distance = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in positions.T))
    together = distance <= SAME_PLACE * distance.max()
    repeats = np.argwhere(np.triu(together & (polarisation[:, None] == polarisation), 1))
    if len(repeats):
        first, second = repeats[0]
        raise ValueError(
            f"antennas {first} and {second} repeat the position {positions[first].tolist()}; "
            "only antennas of different polarisation may share one"
        )
    return None if together.all() else float(distance[~together].min())
