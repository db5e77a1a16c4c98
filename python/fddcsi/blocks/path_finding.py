"""Finds each sounding's paths beside the station's loop, which need not wait for them."""

from concurrent.futures import Executor, Future, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration import Calibration
from ..calibration.calibration import Chains, inverse
from ..core.link import Link
from ..estimation import PathEstimator, PathTracker
from .loop_pdus import paths_meta
from .message_block import MessageBlock
from .pdu import Meta


class PathFinding:
    """Publishes on the `paths` port of `block`, from the threads of `pool`."""

    def __init__(
        self, block: MessageBlock, pool: Executor, link: Link, tracking: bool, **options: Any
    ) -> None:
        self._block, self._pool = block, pool
        self._make = lambda: (
            PathTracker(link, **options).update
            if tracking
            else PathEstimator(link, **options).estimate
        )
        self._estimators: dict[int, Any] = {}
        self._running: dict[int, Future[Meta]] = {}
        self._correction: Chains | None = None
        self.calibration: Calibration | None = None

    def set_calibration(self, calibration: Calibration | None) -> None:
        if calibration is not self.calibration:
            self.calibration = calibration
            self._correction = inverse(calibration.rx) if calibration else None

    def start(self, user: int, meta: Meta, channel: NDArray[np.complex64]) -> "Future[Meta]":
        """The result is the keys that this sounding's CSI will carry."""
        if user in self._running:
            wait([self._running[user]])
        if user not in self._estimators:
            self._estimators[user] = self._make()
        if self._correction is not None:
            channel = channel * self._correction
        self._running[user] = self._pool.submit(self._find, self._estimators[user], meta, channel)
        return self._running[user]

    def forget(self, user: int) -> None:
        self._estimators.pop(user, None)

    def finish(self) -> None:
        wait(self._running.values())

    def _find(self, estimate: Any, meta: Meta, channel: NDArray[np.complex64]) -> Meta:
        paths = estimate(channel)
        meta = meta | paths_meta(paths)
        self._block.tally.count("soundings")
        self._block.publish("paths", meta, paths.gain)
        return meta | {"path_gain": paths.gain}
