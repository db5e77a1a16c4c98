"""The state of one radio, as the air keeps it."""

from dataclasses import dataclass, field

from .hardware import STATION, Clock, Hardware
from .receiver import Receiver
from .sampler import Sampler
from .timetable import Timetable

_OVERFLOW_REPORT_INTERVAL = 0.75  # seconds, as in gr-uhd


@dataclass(eq=False)
class Side:
    hardware: Hardware
    receiver: Receiver
    sampler: Sampler
    timetable: Timetable = field(init=False)  # the schedule gives it one
    sends_timed: bool = False  # its bursts carry tx_time
    starved: bool = False  # its continuous stream ran dry, which is yet to be reported
    unreported_overflows: int = 0
    _quiet_until: float = 0.0

    @property
    def clock(self) -> Clock:
        return self.hardware.clock

    @property
    def is_station(self) -> bool:
        return self.hardware.radio == STATION

    @property
    def label(self) -> str:
        """What its counters and faults begin with."""
        return "station" if self.is_station else "user"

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
