"""Takes the station out of the loop for as long as its chains are being measured."""

import itertools
import threading
from typing import Any, Protocol

import pmt

from ..core.checks import positive_number
from ..core.link import Link
from ..core.metrics import Channel
from .envelope import Kind, seal, unseal
from .loop_pdus import message_bytes, reply_meta
from .message_block import MessageBlock
from .pdu import Meta, read_dict, read_pdu, require, to_pmt

_BACKLOG = 256
PROBED_USER = 0


class Measurement(Protocol):
    """What `ChainMeasurement` offers."""

    @property
    def progress(self) -> float: ...
    @property
    def waiting_for(self) -> str: ...
    def add_sounding(self, channel: Channel, noise_variance: float) -> None: ...
    def next_probe(self, sounding: int) -> tuple[Channel, Channel]: ...
    def add_answer(self, data: bytes) -> None: ...


class Calibrator(MessageBlock):
    """Passes on what the extractor hears, except during `run`, when it sends probe `bursts`.

    All comes in on the one port `heard`, which keeps its order, and leaves on `soundings`,
    `messages` and `clock`. Each tick of the clock gets the number of the burst that it starts.
    """

    def __init__(self, link: Link, transmits: bool, users: int = 1) -> None:
        super().__init__("calibrator", outputs=("soundings", "messages", "clock", "bursts"))
        self._link = link
        self._transmits = transmits
        self._users = users
        self._ticks = itertools.count()
        self._measurement: Measurement | None = None
        self._changed = threading.Condition()
        self.on_message("heard", self._take, _BACKLOG)

    def run(self, measurement: Measurement, timeout: float) -> None:
        """Waits for the measurement's end, or until `timeout` seconds have brought no progress."""
        timeout = positive_number("timeout", timeout)
        with self._changed:
            if self._measurement:
                raise ValueError("the chains are being measured already")
            self._measurement = measurement
            try:
                while (progress := measurement.progress) < 1:
                    if not self._wait_beyond(measurement, progress, timeout):
                        raise TimeoutError(f"calibration stalled, {measurement.waiting_for}")
            finally:
                self._measurement = None

    def _wait_beyond(self, measurement: Measurement, progress: float, timeout: float) -> bool:
        return self._changed.wait_for(lambda: measurement.progress > progress, timeout)

    def _take(self, message: Any) -> None:
        payload = pmt.cdr(message)
        if pmt.is_c32vector(payload):
            port = "soundings"
        elif pmt.is_u8vector(payload):
            port = "messages"
        else:
            port = "clock"
            message = to_pmt(read_dict(message) | {"pdu_num": next(self._ticks) % 2**32})
        with self._changed:
            if self._measurement is None or port == "messages":
                self.message_port_pub(pmt.intern(port), message)
            if self._measurement is not None:
                self._measure(self._measurement, port, message)
                self._changed.notify()

    def _measure(self, measurement: Measurement, port: str, message: Any) -> None:
        if port == "clock":
            self._probe(measurement, read_dict(message) | {"users": self._users})
            return
        meta, data = read_pdu(message)
        if self._users > 1 and meta.get("user") != PROBED_USER:
            return
        if port == "soundings":
            measurement.add_sounding(data, require(meta, "noise_variance", float))
            if self._transmits and self._users == 1:
                self._probe(measurement, meta)
            return
        kind, body = unseal(message_bytes(data))
        if kind == Kind.PROBE_ANSWER:
            measurement.add_answer(body)

    def _probe(self, measurement: Measurement, cause: Meta) -> None:
        burst = reply_meta(self._link, cause)
        weights, control = measurement.next_probe(burst["pdu_num"])
        burst |= {"message": seal(Kind.PROBE), "control_weights": control}
        if self._users > 1:
            burst |= {"users": self._users, "messages": {}}
        self.publish("bursts", burst, weights)
