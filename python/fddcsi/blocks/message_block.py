"""What every Python message block shares: it never throws, and its queues stay bounded."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._messaging import keep_thread_state
from .pdu import Meta, make_pdu, read_pdu

LOG_INTERVAL = 2.0  # seconds between two log lines for one cause


class Tally:
    """Named counters that any thread may bump, with warnings at a bounded rate."""

    def __init__(self, owner: str) -> None:
        self._log = logging.getLogger(f"fddcsi.{owner}")
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[name] += amount

    def warn(self, name: str, cause: object, amount: int = 1) -> None:
        self.count(name, amount)
        now = time.monotonic()
        if now >= self._quiet_until.get(name, now):
            self._quiet_until[name] = now + LOG_INTERVAL
            self._log.warning("%s: %s (%s: %d)", self._log.name, cause, name, self._counts[name])

    def snapshot(self) -> Counter[str]:
        with self._lock:
            return self._counts.copy()

    counters = snapshot  # so that an end can list it among its parts


class MessageBlock(gr.basic_block):
    """A block with message ports only.

    A handler that raises costs that message (counter `invalid`). GNU Radio's message queues are
    unbounded, so when more than `backlog` messages wait, all but the newest are dropped (counter
    `overrun`).
    """

    def __init__(self, name: str, outputs: tuple[str, ...] = ()) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=None, out_sig=None)
        self.tally = Tally(name)
        self._outputs = {port: pmt.intern(port) for port in outputs}
        for symbol in self._outputs.values():
            self.message_port_register_out(symbol)
        # GNU Radio finds these by way of a failed look-up, which is slow.
        self.nmsgs, self.message_port_pub = self.gateway.nmsgs, self.gateway.message_port_pub
        self._inputs: dict[str, Callable[[Any], None]] = {}
        self.set_msg_handler(pmt.intern("system"), self._finish)

    def counters(self) -> Counter[str]:
        """What the block has handled and dropped so far. A counter never bumped reads 0."""
        return self.tally.snapshot()

    def on_message(
        self, port: str, handler: Callable[[Any], None], backlog: int | None = 64
    ) -> None:
        """`backlog=None` is for a port whose sender waits for room."""
        symbol = pmt.intern(port)

        def guarded(message: Any) -> None:
            keep_thread_state()
            waiting = self.nmsgs(symbol)
            if backlog is not None and waiting > backlog:
                for _ in range(waiting):
                    message = self.delete_head_nowait(symbol)
                self.tally.warn("overrun", f"`{port}` fills faster than it is handled", waiting)
            try:
                handler(message)
            except Exception as error:  # one that escaped would end the thread and hang wait()
                self.tally.warn("invalid", f"dropped a message on {port}: {error}")
            if not self.nmsgs(symbol):
                self.on_idle()

        # GNU Radio looks a handler up on the block by its name.
        guarded.__name__ = f"_guarded_{port}"
        setattr(self, guarded.__name__, guarded)
        self.message_port_register_in(symbol)
        self.set_msg_handler(symbol, guarded)
        self._inputs[port] = guarded

    def on_pdu(
        self, port: str, handler: Callable[[Meta, NDArray[Any]], None], backlog: int | None = 64
    ) -> None:
        self.on_message(port, lambda message: handler(*read_pdu(message)), backlog)

    def on_idle(self) -> None:
        """Called when a port's queue has run empty. It must not raise."""

    def publish(self, port: str, meta: Meta, data: NDArray[Any] | bytes) -> None:
        """Sends a PDU on one of the block's outputs."""
        self.message_port_pub(self._outputs[port], make_pdu(meta, data))

    def drain(self, port: str) -> None:
        """Handles what waits on another port now, since GNU Radio serves ports in no order."""
        symbol = pmt.intern(port)
        for _ in range(self.nmsgs(symbol)):
            if self.nmsgs(symbol):
                self._inputs[port](self.delete_head_nowait(symbol))

    def _finish(self, done: Any) -> None:
        for port in self._inputs:
            self.drain(port)
        self.system_handler(done)
