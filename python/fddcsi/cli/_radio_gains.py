"""Following the link file's gains while an end runs."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator

from ..config import LinkFile, load_link_file
from ..config.settings import RadioSettings

_POLL = 0.2  # seconds


class GainFollower:
    """Applies this end's gains each time that the link file is saved with new ones.

    Args:
        own: Picks this end's radio from a link file.
        apply: Sets the gains. It returns a warning, which may be empty.

    Attributes:
        setup: The link file as it was last accepted, which also tells the far end's gains.
    """

    def __init__(
        self,
        path: str,
        setup: LinkFile,
        own: Callable[[LinkFile], RadioSettings],
        apply: Callable[[RadioSettings], str],
        say: Callable[[str], None],
    ) -> None:
        self.setup = setup
        self._path, self._own, self._apply, self._say = path, own, apply, say
        self._handled = self._last = self._stamp()

    @property
    def can_follow(self) -> bool:
        """A preset has no file."""
        return self._handled is not None

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        """In a thread of its own, so that it works at a prompt too."""
        stop = threading.Event()

        def follow() -> None:
            while not stop.wait(_POLL):
                self.poll()

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def poll(self) -> None:
        """A file is read once it has stayed the same for two polls, and so is whole."""
        stamp, before = self._stamp(), self._last
        self._last = stamp
        if stamp is None or stamp != before or stamp == self._handled:
            return
        self._handled = stamp
        try:
            self._take(load_link_file(self._path))
        except (ValueError, OSError) as error:
            self._say(f"The gains stay as they are: {error}")

    def _take(self, setup: LinkFile) -> None:
        old, new = self._own(self.setup), self._own(setup)
        if new.with_gains(old.rx_gain_db, old.tx_gain_db) != old:
            raise ValueError(f"{self._path} changes more of this radio, which takes a restart")
        if new == old:
            self._say(f"{self._path} has changed. All but this end's gains takes a restart.")
        else:
            try:
                warning = self._apply(new)
            except (ValueError, OSError):
                self._apply(old)
                raise
            self._say(f"The gains are now {new.rx_gain_db:g} dB RX and {new.tx_gain_db:g} dB TX.")
            self._say(warning)
        self.setup = setup

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = os.stat(self._path)
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size
