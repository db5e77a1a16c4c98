"""A radio on an air in this process."""

from collections.abc import Callable

from .air import Air
from .radio import Burst, Reception, Report
from .side import Side


class LocalRadio:
    def __init__(self, air: Air, side: Side) -> None:
        self._air, self._side = air, side
        self.on_report: Callable[[Report], None] = lambda report: None
        air.start_receiving(side)  # so that no radio gets a head start

    @property
    def finished(self) -> bool:
        return self._air.finished

    def finish(self) -> None:
        self._air.finish()

    def set_receiving(self, on: bool) -> None:
        (self._air.start_receiving if on else self._air.stop_receiving)(self._side)

    def receive(self, most: int) -> Reception | None:
        return self._air.receive(self._side, most)

    def set_transmitting(self, on: bool) -> None:
        self._air.set_transmitting(self._side, on)

    def has_room(self, continuous: bool) -> bool:
        return self._air.has_room(self._side, continuous)

    def transmit(self, burst: Burst) -> None:
        for report in self._air.transmit(self._side, burst):
            self.on_report(report)
