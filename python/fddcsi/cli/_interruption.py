"""How Ctrl-C, or a polite kill, ends a command."""

import os
import signal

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
