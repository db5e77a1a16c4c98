"""GNU Radio's message ports have none, so a sender that must lose nothing waits by itself."""

import time
from collections.abc import Callable
from typing import Any

import pmt

from .._messaging import subscriber_backlog
from .message_block import Tally

_BACKLOG = 16
# Each wait has an end, or a flowgraph whose listener has stopped could never stop.
_PATIENCE = 5.0


def wait_for_listeners(
    block: Any, port: str, tally: Tally, is_running: Callable[[], bool] = lambda: True
) -> None:
    """Waits until all that listen to a port have room. Giving up counts as `stalled`."""
    deadline = time.monotonic() + _PATIENCE
    while subscriber_backlog(block.to_basic_block(), pmt.intern(port)) > _BACKLOG and is_running():
        if time.monotonic() > deadline:
            tally.warn("stalled", f"a listener takes no more from `{port}`")
            return
        time.sleep(0.0005)
