"""The C++ stream blocks, made from a Link. docs/counters.md lists their counters."""

import secrets
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _waveform
from ..core.checks import finite_number, positive_number, whole_number
from ..core.link import Link
from .bursts import MAX_NUMBER, MAX_SENDER, checked_user, frame

MAX_TIME_GRID = 1 << 20


class Levels(NamedTuple):
    """How strong each stream has lately been, [antenna], in dB from full scale (1.0).

    A stream of zeros reads minus infinity.
    """

    rms_dbfs: NDArray[np.float64]
    peak_dbfs: NDArray[np.float64]  # of I or Q, so the converter clips at 0
    noise_dbfs: NDArray[np.float64]  # the weakest stretch of about a symbol, without DC
    burst_dbfs: NDArray[np.float64]  # the strongest one


class _Counting:
    def counters(self) -> Counter[str]:
        """What the block has handled and dropped so far. A counter never bumped reads 0."""
        return Counter(super().counters())  # type: ignore[misc]


class pilot_extractor(_Counting, _waveform.pilot_extractor):
    """Finds the bursts in one stream for each receiving antenna, and publishes a PDU for each.

    Message outputs: `pdus`, `messages`, `losses` and `clock`.

    Args:
        direction: "uplink" at the station, "downlink" at the user.
        lossless: Wait for slow listeners. That suits a recording, but would overflow a radio.
        user: Whose message to take from a downlink burst that is shared.
        clock_delay: Each `clock` message comes this many seconds after the time that it bears.
    """

    def __init__(
        self,
        link: Link,
        direction: str = "uplink",
        lossless: bool = False,
        user: int = 0,
        clock_delay: float = 0.0,
    ) -> None:
        _waveform.pilot_extractor.__init__(
            self,
            frame(link, direction),
            bool(lossless),
            checked_user(user),
            finite_number("clock_delay", clock_delay),
        )

    def levels(self) -> Levels | None:
        """Over two sounding periods, with or without bursts. None until two have passed."""
        powers = np.array(super().levels())
        with np.errstate(divide="ignore"):
            return Levels(*10 * np.log10(powers)) if powers.size else None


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
        user: This user's number at the station, from 0 to 15.
        sender: 16 bits that tell this run from an earlier one, and from another user with the same
            number. Random unless given.
        turn_length: Seconds that a burst may last, if less than the sounding period.
    """

    def __init__(
        self,
        link: Link,
        timed: bool = True,
        soundings: int = 0,
        first_number: int = 0,
        time_grid: int = 1,
        user: int = 0,
        sender: int | None = None,
        turn_length: float | None = None,
    ) -> None:
        if sender is None:
            sender = secrets.randbelow(MAX_SENDER + 1)
        _waveform.sounding_source.__init__(
            self,
            frame(link, "uplink"),
            bool(timed),
            whole_number("soundings", soundings, 0, 2**63),
            whole_number("first_number", first_number, 0, MAX_NUMBER),
            whole_number("time_grid", time_grid, 1, MAX_TIME_GRID),
            checked_user(user),
            whole_number("sender", sender, 0, MAX_SENDER),
            0.0 if turn_length is None else positive_number("turn_length", turn_length),
        )
