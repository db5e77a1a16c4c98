"""The end with one antenna."""

import secrets

from ..blocks.gain_estimator import gain_estimator
from ..core.link import Link
from ..waveform import pilot_extractor, sounding_source
from .end import End


class user_terminal(End):
    """The user's whole side of the loop: one stream from the radio in, one stream to it out.

    It sounds once every `link.sounding_period` of the received stream's time, and its answers to
    the station ride in those soundings.

    Message outputs: `data`, and `reports` if `feedback` is "wired".
    Message inputs: `async_msgs` from the radio's sink, and `announcements` if wired.

    Args:
        first_number: Of the soundings. Random unless given, so that a late report from before a
            restart fits no new sounding.
        time_grid: Transmit times are rounded up to a multiple of this many samples.
    """

    def __init__(
        self,
        link: Link,
        *,
        feedback: str = "air",
        first_number: int | None = None,
        time_grid: int = 1,
    ) -> None:
        super().__init__("user_terminal", 1, 1)
        if first_number is None:
            first_number = secrets.randbelow(1 << 30)
        extractor = self._add("pilot_extractor", pilot_extractor(link, "downlink"))
        estimator = self._add("gain_estimator", gain_estimator(link, feedback=feedback))
        source = self._add(
            "sounding_source", sounding_source(link, first_number=first_number, time_grid=time_grid)
        )
        self.connect(self, extractor)
        self.connect(source, self)
        self.msg_connect(extractor, "clock", estimator, "clock")
        self.msg_connect(estimator, "clock", source, "clock")
        self.msg_connect(extractor, "pdus", estimator, "bursts")
        self.msg_connect(estimator, "messages", source, "messages")
        self._expose_input("async_msgs", source, "async_msgs")
        self._expose_input("announcements", estimator, "announcements")
        self._expose_output("reports", estimator, "reports")
        self._expose_output("data", estimator, "data")
