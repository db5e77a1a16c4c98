"""Which of a station's soundings belong to a run, and how they fared."""

import threading
from collections import deque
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
        self.snr_db: deque[float] = deque(maxlen=_RECENT)
        self.estimated_nmse_db: deque[float] = deque(maxlen=_RECENT)
        self.on_message("soundings", self._take_sounding, _BACKLOG)
        self.on_message("paths", lambda pdu: self._take_result("paths", pdu), _BACKLOG)
        self.on_message("csi", lambda pdu: self._take_result("csi", pdu), _BACKLOG)

    def open(self, skip: int = 0) -> None:
        """The run starts after `skip` more soundings."""
        self._to_skip = skip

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
            self._first = self._first or self._last
            self.snr_db.append(meta["snr_db"])
            self.tally.count("soundings")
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
                self.estimated_nmse_db.append(meta["estimated_nmse_db"])
                self.tally.count("model_mismatch", int(meta["model_mismatch"]))
            self.tally.count(port)

    def _is_full(self) -> bool:
        return 0 < self._wanted <= self.counters()["soundings"]
