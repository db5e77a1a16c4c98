"""The end with one antenna."""

import math
import secrets

from ..blocks.gain_estimator import gain_estimator
from ..blocks.turn_taker import TurnTaker
from ..blocks.turns import checked_users
from ..core.checks import whole_number
from ..core.link import Link
from ..waveform import burst_samples, pilot_extractor, sounding_source
from ..waveform.bursts import MAX_NUMBER, MAX_SENDER
from .end import End

_LONG_BURST = 48, 200  # symbols of pilots and data, and bytes of announcement


class user_terminal(End):
    """The user's whole side of the loop: one stream from the radio in, one stream to it out.

    A lone user sounds once every `link.sounding_period` of the received stream's time. One of
    several is silent until it hears the station, and then sounds in its turn after each burst. Its
    answers to the station ride in those soundings.

    Message outputs: `data`, and `reports` if `feedback` is "wired".
    Message inputs: `async_msgs` from the radio's sink, and `announcements` if wired.

    Args:
        user: Its number, below `users`.
        users: As at the station.
        first_number: Of the soundings. Random unless given. It also tells this run from an earlier
            one, and from another radio with the same `user`.
        time_grid: Transmit times are rounded up to a multiple of this many samples.
    """

    def __init__(
        self,
        link: Link,
        *,
        feedback: str = "air",
        first_number: int | None = None,
        time_grid: int = 1,
        user: int = 0,
        users: int = 1,
    ) -> None:
        super().__init__("user_terminal", 1, 1)
        user = whole_number("user", user, 0, checked_users(users) - 1)
        if first_number is None:
            first_number = secrets.randbelow(1 << 30)
        sender = whole_number("first_number", first_number, 0, MAX_NUMBER) & MAX_SENDER
        extractor = pilot_extractor(link, "downlink", user=user, clock_delay=_clock_delay(link))
        estimator = (
            gain_estimator(link, feedback=feedback, sender=sender)
            if users == 1
            else TurnTaker(link, feedback, user, users, sender)
        )
        source = sounding_source(
            link, first_number=first_number, time_grid=time_grid, user=user, sender=sender
        )
        self._parts.update(
            pilot_extractor=extractor, gain_estimator=estimator, sounding_source=source
        )
        self.connect(self, extractor)
        self.connect(source, self)
        if users == 1:
            self.msg_connect(extractor, "clock", estimator, "clock")
        self.msg_connect(estimator, "clock", source, "clock")
        self.msg_connect(extractor, "pdus", estimator, "bursts")
        self.msg_connect(estimator, "messages", source, "messages")
        self._expose_input("async_msgs", source, "async_msgs")
        self._expose_input("announcements", estimator, "announcements")
        self._expose_output("reports", estimator, "reports")
        self._expose_output("data", estimator, "data")


def _clock_delay(link: Link) -> float:
    """How long a sounding waits for a burst that is under way at its tick, to carry the report.

    The host keeps at least half of its turnaround.
    """
    periods = 2 * link.turnaround / link.sounding_period
    head_start = (math.ceil(periods - 1e-9) - periods) * link.sounding_period
    length = burst_samples(link, "downlink", *_LONG_BURST) / link.sample_rate
    return min(max(length - head_start, 0.0), link.turnaround / 2)
