"""Which of a station's soundings belong to a run, and how they fared."""

import math
import statistics
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from ..blocks.message_block import MessageBlock
from ..blocks.pdu import DeviceTime, Meta, read_dict, require

_BACKLOG = 1024
_RECENT = 1000  # soundings that the medians cover


class Monitor(MessageBlock):
    """Passes on the `paths` and `csi` of the soundings that come between `open` and `close`.

    Soundings are told apart by their time, since a restarted user numbers them anew.
    Counters: `soundings`, `paths`, `csi`, `model_mismatch`, and `later` for soundings past the end.
    The first three also count for each user, as in `csi.0`.

    Args:
        soundings: The run ends after this many; 0 means never.
    """

    def __init__(self, soundings: int) -> None:
        super().__init__("monitor", outputs=("paths", "csi"))
        self._wanted = soundings
        self._lock = threading.Lock()
        self._to_skip: int | None = None
        self._first: DeviceTime | None = None
        self._last: DeviceTime | None = None
        self._closed = False
        self._early: deque[tuple[str, Meta, Any]] = deque(maxlen=_BACKLOG)
        self._on_first: Callable[[DeviceTime], None] | None = None
        self._recent: dict[str, deque[tuple[int, float]]] = {
            key: deque(maxlen=_RECENT) for key in ("snr_db", "estimated_nmse_db")
        }
        self.on_message("soundings", self._take_sounding, _BACKLOG)
        self.on_message("paths", lambda pdu: self._take_result("paths", pdu), _BACKLOG)
        self.on_message("csi", lambda pdu: self._take_result("csi", pdu), _BACKLOG)

    def open(self, skip: int = 0, on_first: Callable[[DeviceTime], None] | None = None) -> None:
        """The run starts after `skip` more soundings. `on_first` is told when that is."""
        self._on_first, self._to_skip = on_first, skip

    def medians(self, user: int | None = None) -> dict[str, float | None]:
        """`snr_db` and `estimated_nmse_db` of the recent soundings of one user, or of all."""
        return {
            key: _median([value for whose, value in recent.copy() if user in (None, whose)])
            for key, recent in self._recent.items()
        }

    def close(self) -> None:
        """Nothing is passed on once this returns."""
        with self._lock:
            self._closed = True

    def _take_sounding(self, pdu: Any) -> None:
        if self._to_skip is None or self._closed:
            return
        if self._to_skip:
            self._to_skip -= 1
        elif self._is_full():
            self.tally.count("later")
        else:
            meta = read_dict(pmt.car(pdu))
            self._last = require(meta, "rx_time", DeviceTime)
            if self._first is None and self._on_first:
                self._on_first(self._last)
            self._first = self._first or self._last
            self._count("soundings", meta, "snr_db")
            for _ in range(len(self._early)):
                self._judge(*self._early.popleft())

    def _take_result(self, port: str, pdu: Any) -> None:
        if self._to_skip is not None:
            self._judge(port, read_dict(pmt.car(pdu)), pdu)

    def _judge(self, port: str, meta: Meta, pdu: Any) -> None:
        time = require(meta, "rx_time", DeviceTime)
        if self._first is None or self._last is None or time > self._last:
            # Ports are served in no order, so a result can overtake its sounding.
            self._early.append((port, meta, pdu))
            return
        with self._lock:
            if time < self._first or self._closed:
                return
            self.message_port_pub(pmt.intern(port), pdu)
            if port == "csi":
                self.tally.count("model_mismatch", int(meta["model_mismatch"]))
            self._count(port, meta, "estimated_nmse_db" if port == "csi" else None)

    def _count(self, counter: str, meta: Meta, key: str | None) -> None:
        user = meta.get("user", 0)
        if key:
            self._recent[key].append((user, meta[key]))
        self.tally.count(f"{counter}.{user}")
        self.tally.count(counter)

    def _is_full(self) -> bool:
        return 0 < self._wanted <= self.counters()["soundings"]


def _median(values: list[float]) -> float | None:
    finite = [value for value in values if math.isfinite(value)]
    return round(statistics.median(finite), 1) if finite else None
