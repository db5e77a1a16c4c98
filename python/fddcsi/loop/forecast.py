"""The downlink at any time, from the reports so far: see docs/theory/prediction.md."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _loop  # type: ignore[attr-defined]
from .basis import Basis, Vector, energy, power

Filter = _loop.DopplerFilter

_RECENT = 0.2  # weight of the newest report in the running errors
_JUMP = 10  # times the usual error, from which on the past is of no more use
_LEAST_JUMP = 0.05  # and the share of the channel


class Reading(NamedTuple):
    """One report's channel. Its errors are energies."""

    time: float
    basis: Basis
    values: Vector
    noise: float  # of one coordinate, rounding included
    error: float  # of all the coordinates
    missing: float  # outside them
    averaged: bool


class Forecast:
    """Attributes:
    newest: The newest reading.
    count: The readings since the filter last started afresh.
    """

    def __init__(self, basis: Basis, period: float) -> None:
        self.basis, self.period = basis, period
        self.newest: Reading | None = None
        self._restart()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_filter": self._filter.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _filter=Filter(*state["_filter"]))

    def _restart(self) -> None:
        nothing = np.zeros((0, self.basis.size))
        self._filter = Filter(
            [], nothing, nothing, nothing, np.zeros((self.basis.size, Filter.BINS))
        )
        self.count = self._tick = 0
        self._scale = 1.0
        self._error = self._variance = self._held = 0.0

    @property
    def miss(self) -> float:
        """The share of the channel by which recent predictions have missed the next report."""
        return min(self._error, self._held)

    def set_period(self, period: float) -> None:
        newest, self.period, self.newest = self.newest, period, None
        self._restart()
        if newest:
            self.add(newest)

    def history(self) -> tuple[Vector, Any]:
        """[reading, coordinate]: the values, and whether each was observed."""
        _, values, _, noise, *_ = self._filter.state()
        return values / self._scale, noise < Filter.UNOBSERVED

    def rebase(self, basis: Basis) -> None:
        if basis is self.basis:
            return
        transfer = self.basis.transfer_to(basis)
        ticks, values, _, noise, spectra = self._filter.state()
        values = values @ transfer.T
        shares = power(transfer)
        noise = _transferred_noise(shares, noise, values)
        self._filter = Filter(ticks, values, values @ basis.slope.T, noise, shares @ spectra)
        self.basis = basis

    def add(self, reading: Reading) -> None:
        """`reading` must be newer than the others."""
        values, noise = reading.values, np.full(len(reading.values), reading.noise)
        steps = (reading.time - self.newest.time) / self.period if self.newest else 0.0
        self.newest = reading
        if not energy(values):
            self._restart()
            return
        if steps > Filter.WINDOW or not self.count or energy(values) * self._scale**2 > 1e3:
            self._restart()
            self._scale = energy(values) ** -0.5
        values, noise = values * self._scale, np.minimum(noise * self._scale**2, 10)
        if reading.basis.table != self.basis.table:
            transfer = reading.basis.transfer_to(self.basis)
            values = transfer @ values
            noise = _transferred_noise(power(transfer), noise, values)
        self._tick += max(round(steps * Filter.TICKS), 1)
        error, variance, held, own = self._filter.add(
            self._tick, values, self.basis.slope @ values, noise, None
        )
        self.count += 1
        if self.count > 4 and error > max(
            _JUMP * max(self._error, variance + own), _LEAST_JUMP * energy(values)
        ):
            self._restart()
            self.add(reading)
        elif self.count > 1:
            # While the filter is young, each error is far below the one before.
            weight = max(_RECENT, min(4 / self.count, 0.8)) if self.count > 2 else 1
            self._error += weight * (max(error - own, error / 4) - self._error)
            self._variance += weight * (variance - self._variance)
            self._held += weight * (max(held - own, held / 4) / max(steps, 0.1) ** 2 - self._held)

    def predict(self, time: float, change: float | None) -> tuple[Basis, Vector, float]:
        """The coordinates at `time`, and the energy of their error.

        `change` is the share by which the uplink changes in a period, if that is known.
        """
        reading = self.newest
        assert reading is not None
        steps = (time - reading.time) / self.period
        total = energy(reading.values)
        if reading.averaged or not self.count:
            return reading.basis, reading.values, reading.error + reading.missing
        means, variance = self._filter.predict(
            self._tick + steps * Filter.TICKS, self._centre(steps)
        )
        unit = self._scale**-2
        if self.count > 2 and self._error <= self._held:
            error = variance * self._error / self._variance
            return self.basis, means / self._scale, error * unit + reading.missing
        if self.count > 1:
            moved = self._held * unit * steps**2
        else:
            moved = variance * unit if change is None else change * total * steps**2
        error = max(min(moved, 2 * total), reading.error)
        return reading.basis, reading.values, error + reading.missing

    def _centre(self, steps: float) -> int:
        """The bin in the middle of the Dopplers. Whole periods ahead, an alias does as well."""
        if abs(steps - round(steps)) < 0.01:
            return 0
        pooled = np.sqrt(self._filter.spectra().sum(axis=0))
        circle = np.exp(2j * np.pi * np.arange(Filter.BINS) / Filter.BINS)
        return round(np.angle(pooled @ circle) / (2 * np.pi) * Filter.BINS)


def _transferred_noise(shares: Any, noise: Any, values: Vector) -> Any:
    """The variances in another basis. What lies much outside the old one was not observed."""
    observed = noise < Filter.UNOBSERVED
    outside = np.maximum(1 - observed @ shares.T, 0)
    variance = (noise * observed) @ shares.T + outside * power(values)
    return np.where(outside < 0.2, variance, Filter.UNOBSERVED)
