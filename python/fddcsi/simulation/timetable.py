"""When an end's next burst is due, and for how long the air waits for it. In air time."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

_MISSES_TO_ABSENCE = 3
_REMEMBERED_CAUSES = 4096  # far more than can await their answers


class Due(NamedTuple):
    cause: float  # when the end hears what it responds to
    moment: float
    sounding: int | None = None


class Timetable:
    """One transmitter's. Not thread-safe.

    Args:
        slack: How much earlier than due a burst may begin.
        patience: Wall-clock seconds. It halves with each burst in a row that fails to come.
    """

    def __init__(self, slack: float, patience: float) -> None:
        self.slack = slack
        self.sent_until = -math.inf
        self.in_flight = math.inf  # the start of a burst that is being propagated
        self.streaming = False
        self.is_open = True
        self._dues: deque[Due] = deque()
        self._causes: deque[tuple[float, bool]] = deque(maxlen=_REMEMBERED_CAUSES)
        self._patience = patience
        self._misses = 0
        self._waiting_since: float | None = None

    def expect(self, due: Due) -> None:
        self._dues.append(due)
        self._causes.append((due.moment, False))

    def excuse(self, due: Due) -> None:
        """Notes an answer that nobody will wait for, since the air destroyed what it answers."""
        self._causes.append((due.moment, True))

    def is_excused(self, start: float, period: float) -> bool:
        """Whether a burst that begins at `start` is such an answer."""
        for moment, excused in reversed(self._causes):
            if moment <= start + self.slack:
                return excused and start + self.slack < moment + period
        return False

    def next_due(self) -> Due | None:
        while self._dues and self._dues[0].moment < self.sent_until:
            self._dues.popleft()
        return self._dues[0] if self._dues else None

    def drop_next(self) -> None:
        self._dues.popleft()

    def forget(self) -> None:
        """For an end that starts afresh."""
        self._dues.clear()
        self._causes.clear()
        self._misses, self._waiting_since, self.streaming = 0, None, False

    def silent_until(self, unforeseen: float) -> float:
        """No new burst begins before this. `unforeseen` is the earliest due not yet known."""
        if self.streaming:
            return min(self.in_flight, self.sent_until)
        due = self.next_due()
        earliest = min(unforeseen, due.moment if due else math.inf) - self.slack
        return min(self.in_flight, max(earliest, self.sent_until))

    def note_burst(self, start: float, sounding: int | None, late: bool) -> None:
        """Bursts leave in order, so one burst also settles all that were due before it."""
        self._misses = min(self._misses, _MISSES_TO_ABSENCE - 1) if late else 0
        self._waiting_since = None
        while (due := self.next_due()) and (
            due.moment <= start + self.slack or (sounding is not None and due.sounding == sounding)
        ):
            self.drop_next()

    def wait_left(self, now: float) -> float:
        """Starts the wait for the next burst, unless it has begun, and tells what remains of it."""
        if self._waiting_since is None:
            self._waiting_since = now
        if not self.is_open or self._misses >= _MISSES_TO_ABSENCE:
            return 0.0
        return self._waiting_since + self._patience / 2**self._misses - now

    def give_up(self) -> bool:
        """Stops waiting for the next burst. True if the end still counted as present."""
        was_present = self.is_open and self._misses < _MISSES_TO_ABSENCE
        self._waiting_since = None
        if self.streaming:
            self.streaming, self._misses = False, _MISSES_TO_ABSENCE
        else:
            self._misses += 1
            self.drop_next()
        return was_present


class TickTimetable(Timetable):
    """The leader's: one burst is due for each tick of its clock."""

    def __init__(self, slack: float, patience: float, period: float, turnaround: float) -> None:
        super().__init__(slack, patience)
        self._period, self._turnaround = period, turnaround
        self._origin = 0.0
        self._tick = 0
        self._deaf_until: Callable[[float], float] = float

    def start_ticks(
        self, origin: float, since: float, deaf_until: Callable[[float], float]
    ) -> None:
        """Ticks are counted from `origin`; those before `since` are history."""
        self.forget()
        self._origin, self._deaf_until = origin, deaf_until
        self._tick = math.ceil((since - origin) / self._period)

    def next_due(self) -> Due:
        if self.sent_until > self._origin:
            passed = (self.sent_until - self._turnaround - self._origin) / self._period
            self._tick = max(self._tick, math.ceil(passed))
        while True:
            cause = self._origin + self._tick * self._period
            heard = self._deaf_until(cause)
            # A tick inside an overflow comes only if it is the last there, and may come too late.
            if heard < cause + min(self._period, self._turnaround):
                return Due(heard, cause + self._turnaround)
            self._tick += 1

    def drop_next(self) -> None:
        self._tick += 1
