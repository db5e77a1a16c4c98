"""The downlink at any time, from the reports so far: see docs/theory/prediction.md."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _loop  # type: ignore[attr-defined]
from .aliases import middle_bin, whole_cycles
from .basis import Basis, Matrix, Vector, power
from .uplink import Uplink

Filter = _loop.DopplerFilter
WINDOW, TICKS, UNOBSERVED = Filter.WINDOW, Filter.TICKS, Filter.UNOBSERVED

_RECENT = 0.2  # weight of the newest report in the running errors
_JUMP = 10  # times the usual error, from which on the past is of no more use
_LEAST_JUMP = 0.05  # and the share of the channel
_STARTLING = 5  # times the usual error, from which on the running errors follow at once
_YOUTH = 16  # the filter's errors count double after four calm readings, as so few say little
_TOO_FAST = 0.1  # share of the channel by which predictions miss
_SETTLED = 10  # readings after which the filter has had its chance
_ON_TIME = 0.004  # periods; a clock's jitter within this is left out, which costs -38 dB at worst
_FURTHEST = 1e4  # periods; by then every prediction is zero


class Reading(NamedTuple):
    """One report's channel. Its errors are energies."""

    time: float
    basis: Basis
    values: Vector
    energy: float
    noise: float  # of one coordinate, rounding included
    error: float  # of all the coordinates
    missing: float  # outside them
    averaged: bool


class Forecast:
    """Attributes:
    newest: The newest reading.
    count: The readings since the filter last started afresh.
    """

    count: int
    _filter: Any
    _calm: int  # readings since the errors last leapt
    _tick: int  # of the newest
    _scale: float  # takes the first to unit energy
    # Running means in those units: the readings' energy, the errors of prediction and of holding
    # one period ahead, and the variance that the filter claimed.
    _energy: float
    _error: float
    _held: float
    _variance: float

    def __init__(self, basis: Basis, period: float) -> None:
        self.basis, self.period = basis, period
        self.newest: Reading | None = None
        self._restart()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_filter": self._filter.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _filter=Filter(*state["_filter"]))

    @property
    def follows(self) -> bool:
        """Whether the predictions have been getting over half of the channel right."""
        return min(self._error, self._held) < self._energy / 2

    def too_fast(self, error: float) -> bool:
        """Whether motion spoils the predictions for the next report, or one with this `error`."""
        if self.count < _SETTLED or self.newest is None:
            return False
        from_motion = (error - self.newest.error - self.newest.missing) * self._scale**2
        return max(min(self._error, self._held), from_motion) > _TOO_FAST * self._energy

    def set_period(self, period: float) -> None:
        newest, self.period, self.newest = self.newest, period, None
        self._restart()
        if newest:
            self.add(newest)

    def history(self) -> tuple[Matrix, NDArray[np.bool_]]:
        """[reading, coordinate]: the values, and whether each was observed."""
        _, values, _, noise, _ = self._filter.state()
        return values / self._scale, noise < UNOBSERVED

    def rebase(self, basis: Basis) -> None:
        if basis is self.basis:
            return
        transfer = self.basis.transfer_to(basis)
        ticks, values, _, noise, spectra = self._filter.state()
        values, shares = values @ transfer.T, power(transfer)
        noise = _transferred_noise(shares, noise, values)
        spectra = (shares * (shares > 1e-4)) @ spectra
        self._filter = Filter(ticks, values, values @ basis.slope.T, noise, spectra)
        self.basis = basis

    def add(self, reading: Reading) -> None:
        """`reading` must be newer than the others."""
        steps = self._steps(reading.time) if self.newest else 0.0
        self.newest = reading
        energy = reading.energy * self._scale**2
        if not self.count or steps > WINDOW or not 1e-4 < energy < 1e4:
            self._restart()
            if not reading.energy:
                return
            self._scale, energy = reading.energy**-0.5, 1.0
        values = reading.values * self._scale
        noise: Any = min(reading.noise * self._scale**2, UNOBSERVED / 2)
        if reading.basis is not self.basis and reading.basis.table != self.basis.table:
            transfer = reading.basis.transfer_to(self.basis)
            values = transfer @ values
            noise = _transferred_noise(power(transfer), np.full(reading.basis.size, noise), values)
        self._tick += max(round(steps * TICKS), 1)
        error, variance, held, own = self._filter.add(self._tick, values, self.basis.slope, noise)
        self.count, self._calm = self.count + 1, self._calm + 1
        usual = max(self._error, variance + own)
        if self.count > 4 and error > max(_JUMP * usual, _LEAST_JUMP * energy):
            self._restart()
            self.add(reading)
        elif self.count > 1:
            # While the filter is young, each error is far below the one before.
            weight = max(_RECENT, min(4 / self.count, 0.8)) if self.count > 2 else 1
            if error - own > _STARTLING * self._error:
                weight, self._calm = max(weight, 0.6), min(self._calm, 2)
            self._error += weight * (max(error - own, error / 4) - self._error)
            self._variance += weight * (variance - self._variance)
            self._held += weight * (max(held - own, held / 4) / max(steps, 0.1) ** 2 - self._held)
            self._energy += weight * (energy - self._energy)

    def predict(self, time: float, uplink: Uplink) -> tuple[Basis, Vector, float]:
        """The coordinates at `time`, and the energy of their error."""
        reading = self.newest
        assert reading is not None
        steps, unit = self._steps(time), self._scale**-2
        # The uplink shows a user setting off before the reports do.
        usual = _STARTLING * max(self._held * unit, reading.error)
        quickening = min(
            max((uplink.change or 0) * reading.energy - usual, 0) * steps**2, reading.energy
        )
        if self.count > 2 and self._error <= self._held and not reading.averaged:
            means, variance, prior, doubt = self._filtered(steps, uplink)
            # The filter's own variance is scaled by how it has fared, while it knows anything.
            fared = variance * self._error / self._variance if self._variance else variance
            error = max(fared, self._energy * (variance / prior) ** 2 if prior else 0) + doubt
            error *= 1 + _YOUTH / self._calm**2
            return self.basis, means / self._scale, error * unit + reading.missing + quickening
        if uplink.still:  # a drift may have gone unnoticed for as long as it has been watched
            moved = reading.error / uplink.steady_soundings**2
        elif self.count > 1 and not reading.averaged:
            moved = max(self._held * unit - reading.error, self._held * unit / 4)
        else:
            moved = reading.energy * (1 if uplink.change is None else uplink.change)
        error = reading.error + min(max(moved * steps**2, quickening), 2 * reading.energy)
        return reading.basis, reading.values, error + reading.missing

    def _filtered(self, steps: float, uplink: Uplink) -> tuple[Vector, float, float, float]:
        """The means, their variance with and without the readings, and the aliases' doubt."""
        tick = self._tick + round(steps * TICKS)
        if steps == round(steps):  # an alias then does as well as the true Doppler
            return *self._filter.predict(tick, 0), 0.0
        ticks, values, _, _, spectra = self._filter.state()
        centre = middle_bin(spectra)
        means, variance, prior = self._filter.predict(tick, centre)
        cycles, doubt = whole_cycles(
            np.array(ticks) / TICKS, values, spectra, centre, uplink, self.basis, self.period
        )
        turn = np.exp(2j * np.pi * cycles * steps)
        return means * turn, variance, prior, doubt * 4 * np.sin(np.pi * steps) ** 2

    def _steps(self, time: float) -> float:
        """Periods from the newest reading."""
        assert self.newest is not None
        steps = min(max((time - self.newest.time) / self.period, -_FURTHEST), _FURTHEST)
        return round(steps) if abs(steps - round(steps)) < _ON_TIME else steps

    def _restart(self) -> None:
        nothing, spectra = np.zeros((0, self.basis.size)), np.zeros((self.basis.size, Filter.BINS))
        self._filter = Filter([], nothing, nothing, nothing, spectra)
        self.count = self._calm = self._tick = 0
        self._scale = self._energy = 1.0
        self._error = self._variance = self._held = 0.0


def _transferred_noise(shares: Any, noise: Any, values: Vector) -> Any:
    """The variances in another basis. What lies much outside the old one was not observed."""
    observed = noise < UNOBSERVED
    outside = np.maximum(1 - observed @ shares.T, 0)
    variance = (noise * observed) @ shares.T + outside * power(values)
    return np.where(outside < 0.2, variance, UNOBSERVED)
