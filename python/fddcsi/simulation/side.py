"""The state of one end's radio, as the air keeps it."""

from dataclasses import dataclass

from .hardware import Clock
from .receiver import Receiver
from .timetable import Timetable

_OVERFLOW_REPORT_INTERVAL = 0.75  # seconds, as in gr-uhd


@dataclass
class Side:
    clock: Clock
    receiver: Receiver
    timetable: Timetable
    sends_timed: bool = False  # its bursts carry tx_time
    starved: bool = False  # its continuous stream ran dry, which is yet to be reported
    unreported_overflows: int = 0
    _quiet_until: float = 0.0

    @property
    def heard_until(self) -> float:
        """The air time that its receive stream has reached."""
        return self.clock.to_air(self.receiver.position)

    def deaf_until(self, moment: float) -> float:
        index = self.clock.from_air(moment)
        return moment + (self.receiver.deaf_until(index) - index) * self.clock.step

    def overflows_to_report(self) -> int:
        now = self.receiver.position / self.clock.rate
        if not self.unreported_overflows or now < self._quiet_until:
            return 0
        self._quiet_until = now + _OVERFLOW_REPORT_INTERVAL
        count, self.unreported_overflows = self.unreported_overflows, 0
        return count
