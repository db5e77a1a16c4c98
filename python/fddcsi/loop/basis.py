"""The terms of a table of paths, made orthonormal: see docs/theory/loop.md."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _loop  # type: ignore[attr-defined]
from ..core.link import Band
from ..core.model import tone_ramp
from .grid import PathGrid, Place

Vector = NDArray[np.complexfloating]  # of coordinates, in double precision
Matrix = NDArray[np.complexfloating]
Samples = NDArray[np.complexfloating]  # of a channel or pilots, in single precision
Powers = NDArray[np.float64]
Table = tuple[Place, ...]

RIDGE = 1e-4  # λ: keeps near twins apart in single precision, and biases a gain by -80 dB


class TermKinds:
    """The terms that every path has in one band.

    For each polarisation: the plane wave, that times the tone ramp, and that times the position
    along each axis. The further terms let one path stand for several rays close together.

    Attributes:
        ramp: [subcarrier], x: of zero mean and unit power on the usable tones.
        across: [kind, antenna], scaled so that each term has unit norm.
        sloped, plane: [kind], whether a term carries the ramp, and whether it is a plane wave.
    """

    def __init__(self, band: Band, grid: PathGrid) -> None:
        self.band, self.grid = band, grid
        self.ramp = tone_ramp(band)
        rows = []
        for polarisation in range(band.array.polarisations):
            own = band.array.polarisation == polarisation
            centred = grid.positions - grid.positions[own].mean(axis=0)
            rows += [own, own, *(own * centred.T)]
        across = np.array(rows, float)
        norms = np.linalg.norm(across, axis=1, keepdims=True)
        self.cells = int(np.count_nonzero(band.mask)) * band.antennas
        self.across = across / np.where(norms, norms, 1) / np.sqrt(self.cells / band.antennas)
        kind = np.arange(len(across)) % (2 + grid.positions.shape[1])
        self.plane, self.sloped = kind == 0, kind == 1
        self.count = len(across)
        self._layout = _loop.TermLayout(
            band.mask,
            self.ramp,
            self.plane.tolist(),
            self.sloped.tolist(),
            self.across,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return TermKinds, (self.band, self.grid)

    def terms(self, places: Sequence[Place]) -> Any:
        delay, lag = self.grid.delays(places)
        turns_per_tone = (delay + lag) * self.band.subcarrier_spacing
        return _loop.Terms(self._layout, self.band.carrier * lag, turns_per_tone)

    def pilot_terms(self, tones: NDArray[np.int64], heard: Samples) -> Any:
        return _loop.PilotTerms(self._layout, tones, heard)

    def rows(self, paths: Sequence[int]) -> NDArray[np.intp]:
        """Where the terms of these paths lie in a vector."""
        return (np.array(paths, np.intp)[:, None] * self.count + np.arange(self.count)).ravel()

    def path_sums(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return values.reshape(-1, self.count).sum(axis=1)

    def retimed(self, timing: float) -> Samples:
        """[subcarrier]: what undoes the timing that `align` found."""
        angle = np.float32(timing) * self.ramp
        return (np.cos(angle) + 1j * np.sin(angle)).astype(np.complex64, copy=False)


class Basis:
    """With T the terms and LLᴴ = TᴴT + λI, a channel h has the coordinates L⁻¹Tᴴh.

    Paths added at the end leave the earlier coordinates as they were.
    """

    def __init__(self, kinds: TermKinds, table: Table = (), overlaps: Matrix | None = None) -> None:
        """`overlaps` holds TᴴT and Tᴴ(xT)."""
        self.kinds, self.table = kinds, table
        self._overlaps = np.zeros((2, 0, 0), complex) if overlaps is None else overlaps
        self.size = len(table) * kinds.count

    def __reduce__(self) -> tuple[Any, ...]:
        return Basis, (self.kinds, self.table, self._overlaps)

    @cached_property
    def terms(self) -> Any:
        return self.kinds.terms(self.table)

    @cached_property
    def factor(self) -> Matrix:
        """L"""
        return np.linalg.cholesky(self._overlaps[0] + RIDGE * np.eye(self.size))

    @cached_property
    def whitening(self) -> Matrix:
        """L⁻¹"""
        return lower_inverse(self.factor)

    @cached_property
    def _to_gains(self) -> Matrix:
        return self.whitening.conj().T

    @cached_property
    def slope(self) -> Matrix:
        """Takes coordinates to their derivatives by the timing."""
        return 1j * self.whitening @ self._overlaps[1] @ self._to_gains

    def channel(self, coordinates: Vector) -> Samples:
        return self.terms.synthesise(self._to_gains.dot(coordinates))

    def coordinates(self, channel: Samples) -> Vector:
        nothing = np.zeros((self.size, _loop.COORDINATE_COLUMNS))
        return self.terms.align(channel, self.whitening, nothing, 0, _loop.Search.NONE)[0]

    def with_table(self, table: Table) -> Basis:
        """The basis of another table, which reuses what the two have in common."""
        if table == self.table:
            return self
        both = self._joined(table)
        if table == both.table:
            return both
        rows = both._rows(table)
        return Basis(self.kinds, table, both._overlaps[:, rows[:, None], rows])

    def transfer_to(self, other: Basis) -> Matrix:
        """Takes coordinates here to those of their projection on `other`."""
        both = other._joined(self.table)
        gram = both._overlaps[0, : other.size] + RIDGE * np.eye(other.size, both.size)
        return other.whitening @ gram[:, both._rows(self.table)] @ self._to_gains

    def losses(self, history: Matrix) -> NDArray[np.float64]:
        """[path]: the mean power that [burst, coordinate] would lose without that path alone."""
        count = self.kinds.count
        columns = self.whitening.T.reshape(-1, count, self.size)
        covariance = columns.conj() @ columns.transpose(0, 2, 1)
        gains = (self._to_gains @ history.T).reshape(-1, count, len(history))
        return (gains.conj() * np.linalg.solve(covariance, gains)).real.sum(axis=1).mean(axis=1)

    def _rows(self, table: Table) -> NDArray[np.intp]:
        index = {place: number for number, place in enumerate(self.table)}
        return self.kinds.rows([index[place] for place in table])

    def _joined(self, table: Table) -> Basis:
        known = set(self.table)
        added = tuple(place for place in table if place not in known)
        if not added:
            return self
        old, size = self.size, self.size + len(added) * self.kinds.count
        joined = Basis(self.kinds, self.table + added, np.empty((2, size, size), complex))
        rows = joined.terms.overlaps(len(self.table)).conj()
        joined._overlaps[:, :old, :old] = self._overlaps
        joined._overlaps[:, old:] = rows
        joined._overlaps[:, :old, old:] = rows[:, :, :old].conj().transpose(0, 2, 1)
        return joined


def lower_inverse(lower: Matrix) -> Matrix:
    """By halves, since NumPy has no inverse for a triangle."""
    size, half = len(lower), len(lower) // 2
    if size <= 24:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    top = inverse[:half, :half] = lower_inverse(lower[:half, :half])
    bottom = inverse[half:, half:] = lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ lower[half:, :half] @ top
    return inverse


def energy(values: NDArray[Any]) -> float:
    """Of a vector."""
    return float(values.dot(values.conj()).real)


def power(values: NDArray[Any]) -> NDArray[np.float64]:
    return values.real**2 + values.imag**2


def carried_over(rows: NDArray[np.float64], old: Table, new: Table) -> NDArray[np.float64]:
    """What is remembered of each term, path after path, for another table: zeros for new paths."""
    if old == new:
        return rows
    index = {place: number for number, place in enumerate(old)}
    return np.concatenate([rows, np.zeros((1, *rows.shape[1:]))])[
        [index.get(place, -1) for place in new]
    ]
