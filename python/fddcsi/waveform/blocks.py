"""The C++ stream blocks, made from a Link. docs/waveform.md lists their counters."""

from collections import Counter

from .. import _waveform
from ..core.checks import whole_number
from ..core.link import Link
from .bursts import MAX_NUMBER, frame

MAX_TIME_GRID = 1 << 20


class _Counting:
    def counters(self) -> Counter[str]:
        """What the block has handled and dropped so far. A counter never bumped reads 0."""
        return Counter(super().counters())  # type: ignore[misc]


class pilot_extractor(_Counting, _waveform.pilot_extractor):
    """Finds the bursts in one stream for each receiving antenna, and publishes a PDU for each.

    Message outputs: `pdus`, `messages` and `clock`.

    Args:
        direction: "uplink" at the station, "downlink" at the user.
        lossless: Wait for slow listeners. That suits a recording, but would overflow a radio.
    """

    def __init__(self, link: Link, direction: str = "uplink", lossless: bool = False) -> None:
        _waveform.pilot_extractor.__init__(self, frame(link, direction), bool(lossless))


class pilot_generator(_Counting, _waveform.pilot_generator):
    """Turns each PDU of beam weights into a downlink burst, on one stream for each antenna.

    Message inputs: `pdus` and `async_msgs`.

    Args:
        time_grid: A burst's time is rounded up to a multiple of this many samples.
    """

    def __init__(self, link: Link, time_grid: int = 1) -> None:
        _waveform.pilot_generator.__init__(
            self, frame(link, "downlink"), whole_number("time_grid", time_grid, 1, MAX_TIME_GRID)
        )


class sounding_source(_Counting, _waveform.sounding_source):
    """Sends the user's uplink bursts, with the messages that wait.

    Message inputs: `clock`, `messages` and `async_msgs`.

    Args:
        timed: Send a timed burst one turnaround after each clock message. Otherwise the stream is
            continuous, with a burst each sounding period and zeros between.
        soundings: End the stream after this many bursts; 0 means never.
        first_number: That of the first sounding.
        time_grid: A burst's time is rounded up to a multiple of this many samples.
    """

    def __init__(
        self,
        link: Link,
        timed: bool = True,
        soundings: int = 0,
        first_number: int = 0,
        time_grid: int = 1,
    ) -> None:
        _waveform.sounding_source.__init__(
            self,
            frame(link, "uplink"),
            bool(timed),
            whole_number("soundings", soundings, 0, 2**63),
            whole_number("first_number", first_number, 0, MAX_NUMBER),
            whole_number("time_grid", time_grid, 1, MAX_TIME_GRID),
        )
