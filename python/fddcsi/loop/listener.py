"""What the user makes of the pilots: their timing, their mean, and the paths that they add."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.link import Link
from ..downlink.report import checked_pilots
from .basis import Basis, Samples, Table, TermKinds, energy
from .messages import EMPTY, MAX_FOUND, WORTH_A_PATH, Codec, Request, State, variance
from .pilot_fit import PathSearch, PilotFit, most_paths
from .pilots import Pilots
from .running_mean import Aligned, RunningMean
from .search_timer import SearchTimer

_RANGE = 1e15  # of the pilots' energy either side of one, within which single precision does
_SEARCH_ROUNDS = 3
_DEVIATIONS = 5  # by which a burst must fit worse than the last to be searched at once
_BYTES_PER_FOUND_PATH = 12  # of a budget, so that its place takes no more than a third
_PRECISION = 1e-6  # share of the pilots' energy; single precision leaves this much
_FAINTEST = 1e-5  # share of the channel; weaker paths are not sought
# The energy of the paths that neither end has found, over the least that the user would find: in
# any case, and for the root of the number of paths about that weak. In one burst, the uplink has
# seen deeper than the user; in a mean it has not. benchmarks/unseen.py fits them.
UNSEEN = {"burst": (0.7, 0.3), "mean": (1.2, 1.0)}


class Heard:
    """One burst's pilots, or the mean of several, and their fit.

    Attributes:
        unit: What the values are to be multiplied by. The work is done near unit power.
        explained: The scores' energy.
        leftover: What the fit leaves in one pilot.
        noise: The noise in one pilot, if a mean tells it from the paths that the table lacks.
    """

    def __init__(
        self,
        fit: PilotFit,
        samples: Samples,
        total: float,
        unit: float,
        found: Aligned | None = None,
    ) -> None:
        """`total` is the energy of `samples`. They are at the table's timing unless `found`."""
        self.fit, self.unit, self._samples = fit, unit, samples
        if found:
            self.scores, self._timing, _, self.explained = found
        else:
            self.scores, self._timing = fit.scores(samples), 0.0
            self.explained = energy(self.scores)
        self.leftover: float = max(total - self.explained, _PRECISION * total) / fit.freedom
        self.noise: float | None = None

    @cached_property
    def received(self) -> Samples:
        """[pilot], at the table's timing."""
        if not self._timing:
            return self._samples
        turn = self.fit.basis.kinds.retimed(self._timing)
        return self._samples * turn[self.fit.pilots.layout.subcarrier]

    def missing(self) -> tuple[float, float, float]:
        """What the table lacks, as the last three energies of `Measured`."""
        fit = self.fit
        in_channel = self.unit**2 / fit.gain  # of a pilot's power, for a term without a beam
        detectable = fit.detectable * self.leftover * in_channel
        anyway, for_each = UNSEEN["burst" if self.noise is None else "mean"]
        unexplained = anyway * detectable
        if self.noise is not None:
            excess = self.leftover * (1 - 3 / fit.freedom**0.5) - self.noise
            unexplained = max(unexplained, excess * fit.pilots.count * in_channel)
        return detectable, for_each * detectable, unexplained

    def with_fit(self, fit: PilotFit) -> Heard:
        heard = Heard(fit, self.received, energy(self.received), self.unit)
        heard.noise = self.noise
        return heard


class Listener:
    """Attributes:
    disturbed: The newest burst fitted the table clearly worse than the one before.
    """

    def __init__(self, link: Link, codec: Codec, pilots: Pilots, kinds: TermKinds) -> None:
        self._link, self._codec, self._kinds = link, codec, kinds
        self._fit = PilotFit(Basis(kinds), pilots)
        self._search: PathSearch | None = None
        self._leftover = self._noise = 0.0
        self._unit = 1.0
        self._mean, self._timer = RunningMean(), SearchTimer()
        self._mean_received: Samples | None = None
        self._averaged_bursts = 0
        self.disturbed = False

    def hear(self, base: State, request: Request, pilots: Pilots, received: ArrayLike) -> Heard:
        samples, total = self._in_units(received, pilots.count)
        fit = self._fit
        if fit.pilots is not pilots or fit.basis.table != request.table:
            self._refit(request.table, pilots)
        if base is EMPTY:
            self._mean, self._timer = RunningMean(self._fit.basis.size), SearchTimer()
            self._leftover = 0.0
        heard = self._aligned(samples, total)
        rotation = self._mean.add(heard.scores, heard.leftover, _FAINTEST * heard.explained)
        if request.still:
            heard = self._averaged(heard, rotation)
        else:
            self._mean_received = None
        return self._searched(heard, base, request) if self._timer.due(self.disturbed) else heard

    def _in_units(self, received: ArrayLike, count: int) -> tuple[Samples, float]:
        """The pilots in single precision, and their energy. The unit changes only if it must."""
        values = np.asarray(received)
        usual = values.dtype == np.complex64 and values.shape == (count,) and self._unit == 1
        if usual and 1 / _RANGE < (total := energy(values)) < _RANGE:
            return values, total
        values = checked_pilots(values, count)
        peak = float(abs(values).max()) or 1.0
        if not 1 / _RANGE < (peak / self._unit) ** 2 * count < _RANGE:
            self._unit, self._leftover = peak, 0.0
            self._mean = RunningMean(self._fit.basis.size)
        samples = (values / self._unit).astype(np.complex64)
        return samples, energy(samples)

    def _refit(self, table: Table, pilots: Pilots) -> None:
        if self._fit.pilots is pilots:
            self._adopt(self._fit.with_table(table))
        else:
            self._mean_received = None
            self._adopt(PilotFit(self._fit.basis.with_table(table), pilots))

    def _adopt(self, fit: PilotFit) -> None:
        mean = None if self._mean_received is None else fit.scores(self._mean_received)
        if mean is not None:
            self._mean.count = self._averaged_bursts
        self._mean.restart(self._fit.basis.table, fit.basis.table, self._kinds.count, mean)
        self._fit = fit

    def _aligned(self, samples: Samples, total: float) -> Heard:
        fit, usual = self._fit, self._leftover
        inputs = fit.terms, fit.whitening, samples
        heard = Heard(fit, samples, total, self._unit, self._mean.align(*inputs))
        self.disturbed = heard.leftover > usual * (1 + _DEVIATIONS / fit.freedom**0.5)
        if self.disturbed and usual:  # the strongest paths may have faded
            other = Heard(fit, samples, total, self._unit, self._mean.align(*inputs, thorough=True))
            if other.leftover < (heard.leftover + usual) / 2:
                heard = other
        self._leftover = heard.leftover
        return heard

    def _averaged(self, burst: Heard, rotation: complex) -> Heard:
        """The mean is kept of the pilots themselves, so that weak paths rise out of their noise."""
        if self._mean_received is None or self._mean.count == 1:
            steady = self._mean.count > 1
            self._mean_received = burst.received * np.complex64(rotation if steady else 1)
            self._averaged_bursts = 1
            return burst
        self._averaged_bursts = bursts = min(self._averaged_bursts + 1, self._mean.count)
        news = burst.received * np.complex64(rotation) - self._mean_received
        self._mean_received = mean = self._mean_received + news * np.float32(1 / bursts)
        self._noise += (energy(news) / len(news) * (1 - 1 / bursts) - self._noise) / (bursts - 1)
        heard = Heard(burst.fit, mean, energy(mean), self._unit)
        heard.noise = self._noise / bursts
        return heard

    def _searched(self, heard: Heard, base: State, request: Request) -> Heard:
        fit, budget = heard.fit, request.settings.budget
        if not self._search or self._search.tones_key != fit.pilots.tones_key:
            self._search = PathSearch(self._link, fit.pilots)
        affordable = budget // _BYTES_PER_FOUND_PATH if budget else MAX_FOUND
        most = min(
            len(request.table) + min(MAX_FOUND, affordable),
            most_paths(self._kinds, fit.pilots.count),
            self._codec.most_paths,
        )
        least = _FAINTEST * energy(fit.to_coordinates @ heard.scores)
        if base is not EMPTY:
            least = max(least, WORTH_A_PATH * variance(base.levels.step) / self._unit**2)
        for _ in range(_SEARCH_ROUNDS):
            room = most - len(fit.basis.table)
            wider = self._search.extend(fit, heard.received, room, least) if room > 0 else fit
            if wider.basis.size == fit.basis.size:
                break
            fit = wider
        self._timer.searched(found=fit is not heard.fit, still=request.still)
        if fit is heard.fit:
            return heard
        self._adopt(fit)
        return heard.with_fit(fit)
