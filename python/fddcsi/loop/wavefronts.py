"""Noticing that a line of antennas is not calibrated, by the wavefronts that its chains bend."""

from __future__ import annotations

from ..core.link import Link
from ..downlink.planning import bent_wavefronts
from ..estimation import PathEstimator
from .forecast import Reading
from .pilots import as_uplink
from .uplink import Uplink

_AT_FIRST = 4  # bursts of a new scene that are all looked at
_INTERVAL = 64  # between looks after that
_TO_CHANGE = 3  # looks in a row that overturn a verdict
_MOST_PATHS, _DYNAMIC_RANGE_DB = 16, 25  # that show the shape of the downlink's strong echoes


class _Verdict:
    def __init__(self) -> None:
        self.bent, self._bursts, self._contrary = False, 0, 0

    def due(self, disturbed: bool) -> bool:
        """Call it once for each burst."""
        self._bursts += 1
        unsure = disturbed or self.bent or self._contrary > 0 or self._bursts <= _AT_FIRST
        return unsure or self._bursts % _INTERVAL == 0

    def add(self, bent: bool, disturbed: bool) -> None:
        """A burst that is unlike those before it is judged by itself."""
        self._contrary = self._contrary + 1 if bent != self.bent else 0
        if self._bursts == 1 or (disturbed and bent) or self._contrary >= _TO_CHANGE:
            self.bent, self._contrary = bent, 0


class WavefrontCheck:
    def __init__(self, link: Link) -> None:
        self._link, self._applies = link, link.array.is_line and link.antennas > 2
        self._estimator: PathEstimator | None = None
        self.forget()

    @property
    def bent(self) -> bool:
        return self._up.bent or self._down.bent

    def forget(self) -> None:
        self._up, self._down = _Verdict(), _Verdict()

    def hear(self, uplink: Uplink) -> None:
        if self._applies and self._up.due(uplink.disturbed):
            self._up.add(bent_wavefronts(uplink.paths()), uplink.disturbed)

    def read(self, reading: Reading, disturbed: bool) -> None:
        if self._applies and self._down.due(disturbed):
            if self._estimator is None:
                heard = as_uplink(self._link, self._link.downlink_mask)
                self._estimator = PathEstimator(
                    heard, max_paths=_MOST_PATHS, dynamic_range_db=_DYNAMIC_RANGE_DB
                )
            paths = self._estimator.estimate(reading.basis.channel(reading.values))
            self._down.add(bent_wavefronts(paths), disturbed)
