"""Streaming path estimation."""

import itertools
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from numpy.typing import NDArray

from ..calibration import CalibrationSource, resolve_calibration
from ..calibration.calibration import inverse
from ..core.checks import whole_number
from ..core.cores import available_cores
from ..core.link import Link
from ..estimation import PathEstimator, Paths, PathTracker
from .back_pressure import wait_for_listeners
from .loop_pdus import checked_sounding, paths_meta
from .message_block import MessageBlock
from .pdu import Meta

# Seconds. A search that is shorter gains less on another thread than handing it over costs.
_LONG_SEARCH = 0.5e-3
_SEARCHES_IN_MEAN = 16


class nomp(MessageBlock):
    """Finds the paths in each sounding PDU and publishes them as a paths PDU.

    Args:
        tracking: Follow the last sounding's paths, which is faster and keeps their `path_id`.
        lossless: For replay. Drop nothing, spread long searches over every core (unless tracking)
            and wait for the listeners. The pilot extractor must be lossless too, or memory grows.
        backlog: When more soundings than this wait, all but the newest are dropped.
        options: Those of `PathEstimator`.
    """

    def __init__(
        self,
        link: Link,
        *,
        calibration: CalibrationSource = None,
        tracking: bool = False,
        lossless: bool = False,
        backlog: int = 64,
        **options: Any,
    ) -> None:
        super().__init__("nomp", outputs=("pdus",))
        self._link = link = link.on_air()
        self._lossless = lossless
        self._workers = available_cores() if lossless and not tracking else 1
        self._estimators = itertools.cycle(
            [PathTracker(link, **options).update]
            if tracking
            else [PathEstimator(link, **options).estimate for _ in range(self._workers)]
        )
        self._estimator = next(self._estimators)
        self._search_time = _LONG_SEARCH  # a running mean
        self._pool = ThreadPoolExecutor(self._workers, "fddcsi-nomp")
        self._running: deque[tuple[Meta, Future[Paths]]] = deque()
        self.set_calibration(calibration)
        backlog = whole_number("backlog", backlog, 0, 1 << 16)
        self.on_pdu("pdus", self._estimate, None if lossless else backlog)

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """A `Calibration`, its file or None. Raises ValueError if it does not fit the link."""
        self.calibration = resolved = resolve_calibration(calibration, self._link)
        self._correction = inverse(resolved.rx) if resolved else None

    def _estimate(self, meta: Meta, channel: NDArray[Any]) -> None:
        checked_sounding(self._link, channel)
        if (correction := self._correction) is not None:
            channel *= correction
        if self._workers == 1 or self._search_time < _LONG_SEARCH:
            self.on_idle()
            self._publish(meta, self._search(self._estimator, channel))
            return
        future = self._pool.submit(self._search, next(self._estimators), channel)
        self._running.append((meta, future))
        if len(self._running) > self._workers:
            self._publish_oldest()

    def _search(self, estimate: Callable[[NDArray[Any]], Paths], channel: NDArray[Any]) -> Paths:
        began = time.thread_time()
        paths = estimate(channel)
        self._search_time += (time.thread_time() - began - self._search_time) / _SEARCHES_IN_MEAN
        return paths

    def on_idle(self) -> None:
        while self._running:
            self._publish_oldest()

    def _publish_oldest(self) -> None:
        meta, future = self._running.popleft()
        if future.exception():
            self.tally.warn("invalid", f"dropped a sounding: {future.exception()}")
        else:
            self._publish(meta, future.result())

    def _publish(self, meta: Meta, paths: Paths) -> None:
        if self._lossless:
            wait_for_listeners(self, "pdus", self.tally)
        self.tally.count("soundings")
        self.publish("pdus", meta | paths_meta(paths), paths.gain)
