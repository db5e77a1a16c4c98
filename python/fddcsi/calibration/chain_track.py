"""One direction's chains over time: a running mean of measurements that notices jumps."""

from __future__ import annotations

import numpy as np

from ..core.link import Band
from ..core.model import tone_ramp
from .blind import DEAD, JUMP, Responses, Samples, levelled, response, size_of, worst_of

_AGREEING = 12  # measurements after which the chains count as known
_LEAST_WEIGHT = 0.15  # of a new measurement, so that a slow drift is followed
_JUMP_OVER_SCATTER = 4
_WORTH_APPLYING = 0.025  # rms, 32 dB down. Less would only disturb the prediction


class ChainTrack:
    """Attributes:
    estimate: The mean of the measurements since the last jump.
    applied: The estimate as it is in force. It is replaced, and never changed in place.
    count: Measurements in the mean.
    """

    def __init__(self, band: Band) -> None:
        self._polarisation, self._ramp = band.array.polarisation, tone_ramp(band)
        self.estimate = self.applied = np.zeros((band.antennas, 4))
        self.count = self.jumps = 0
        self._scatter = 0.0
        self._suspect: Responses | None = None

    @property
    def converged(self) -> bool:
        return self.count >= _AGREEING

    @property
    def in_doubt(self) -> bool:
        """The last measurement disagreed with the mean. The next tells a jump from an outlier."""
        return self._suspect is not None

    def response(self) -> Samples:
        return response(self.applied, self._ramp)

    def difference(self, first: Responses, second: Responses) -> Responses:
        """A chain that is dead in both has not changed."""
        both_dead = np.maximum(first[:, :1], second[:, :1]) < DEAD
        return levelled(np.where(both_dead, 0, first - second), self._polarisation)

    def add(self, applied: Responses, left: Responses) -> None:
        """Takes what was `left` of the chains while `applied` was in force."""
        undone = np.where(applied[:, :1] < DEAD, 0, applied)  # a dead chain is left alone
        measured = levelled(undone + left, self._polarisation)
        step, suspect = self.difference(measured, self.estimate), self._suspect
        self._suspect = None
        if self.count and worst_of(step) > max(JUMP, _JUMP_OVER_SCATTER * self._scatter):
            if self.count > 1:
                if (
                    suspect is None
                    or worst_of(self.difference(measured, suspect)) > worst_of(step) / 2
                ):
                    self._suspect = measured
                    return
                self.jumps += self.converged
            self.count = 0
        self.count += 1
        if self.count == 1:
            self.estimate, self._scatter = measured, 0.0
        else:
            weight = max(1 / self.count, _LEAST_WEIGHT)
            self._scatter += max(1 / (self.count - 1), _LEAST_WEIGHT) * (
                size_of(step) - self._scatter
            )
            self.estimate = levelled(self.estimate + weight * step, self._polarisation)
        # A first measurement of a good array would only add its own error.
        doubt = (
            self._scatter / 3
            if self.count >= _AGREEING
            else max(self._scatter, 6 * _WORTH_APPLYING)
        )
        if size_of(self.difference(self.estimate, self.applied)) > max(_WORTH_APPLYING, doubt):
            self.applied = self.estimate

    def question(self) -> None:
        """Asks for the chains to be measured again."""
        self.count = min(self.count, 1)

    def shift(self, change: Responses) -> None:
        self.estimate = self.applied = levelled(self.estimate + change, self._polarisation)
        self._suspect = None
