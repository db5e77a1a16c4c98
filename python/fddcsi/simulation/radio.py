"""What the stream blocks ask of a simulated radio, whether the air is in this process or not."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..blocks.pdu import DeviceTime
from .propagation import Samples

POLL = 0.05  # the longest that a call waits, in seconds, so that a flowgraph can stop
MAX_BURST_VALUES = 1 << 27  # samples × channels
STREAM_PIECE = 1 << 15  # samples


class Burst(NamedTuple):
    samples: Samples  # [channel, sample]
    time: DeviceTime | None = None
    sounding: int | None = None
    continuous: bool = False  # a piece of a stream that has no length tags
    new_period: bool = True  # False for the pieces of a stream after each period's first

    @property
    def length(self) -> int:
        return self.samples.shape[1]


class Report(NamedTuple):
    event: str  # one of gr-uhd's event codes
    time: DeviceTime


class Reception(NamedTuple):
    samples: Samples  # [channel, sample]
    time: DeviceTime  # of the first
    rate: float
    retag: bool  # they do not follow on from the last
    overflows: int  # to be reported now


class Radio(Protocol):
    on_report: Callable[[Report], None]

    @property
    def finished(self) -> bool:
        """The streams are over for good."""

    def finish(self) -> None: ...

    def set_receiving(self, on: bool) -> None: ...

    def receive(self, most: int) -> Reception | None:
        """The next samples, or None if time could not advance within `POLL`."""

    def set_transmitting(self, on: bool) -> None: ...

    def has_room(self, continuous: bool) -> bool:
        """Whether a burst may be handed over, after waiting up to `POLL` for room."""

    def transmit(self, burst: Burst) -> None: ...
