"""How Ctrl-C, or a polite kill, ends a command."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 128 + signal.SIGINT
_SHUTDOWN_SECONDS = 5


class Interruption:
    """Raises one KeyboardInterrupt, since a second would cut the shutdown short and crash it.

    A library may swallow that one, or be left holding a lock. So the process ends a little later
    in any case, which is safe because files are readable at every moment.
    """

    def __init__(self) -> None:
        self.has_come = False
        signal.signal(signal.SIGTERM, self._handle)
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, self._handle)

    def _handle(self, *_: object) -> None:
        if self.has_come:
            return
        self.has_come = True
        signal.signal(signal.SIGALRM, lambda *_: os._exit(INTERRUPTED))
        signal.alarm(_SHUTDOWN_SECONDS)
        raise KeyboardInterrupt


@contextmanager
def ending_at_once() -> Iterator[None]:
    """For work that leaves nothing to save, and whose threads may be long in noticing a stop."""
    caught = [each for each in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(each))]
    handlers = {each: signal.signal(each, lambda *_: os._exit(INTERRUPTED)) for each in caught}
    try:
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
