"""Who holds each user number, as the station sees it and as a user does.

Every run of a user has a random `sender` tag. A number belongs to one sender at a time, and
passes to another only once the holder has fallen silent, as it has after a restart.
"""

import math
import random
from dataclasses import dataclass
from enum import Enum, auto

from ..core.link import Link

_SILENT_PERIODS = 2.5  # one lost sounding does not free a number
_GONE_PERIODS = 10.5  # what is known of a user is kept through a fade this long


class Verdict(Enum):
    KNOWN = auto()
    JOINED = auto()
    RESTARTED = auto()
    WAITING = auto()  # for the holder to fall silent, or to show that it is still there
    DUPLICATE = auto()


@dataclass
class _Holder:
    sender: int
    heard: float
    rival: int | None = None
    rival_since: float = math.inf


class Roster:
    """The station's side. Times are in seconds."""

    def __init__(self, link: Link) -> None:
        self._period = link.sounding_period
        self._holders: dict[int, _Holder] = {}

    def hear(self, user: int, sender: int, time: float) -> Verdict:
        holder = self._holders.get(user)
        if holder and holder.sender == sender:
            holder.heard = time
            return Verdict.KNOWN
        if holder is None or self._is_silent(holder, time):
            self._holders[user] = _Holder(sender, time)
            return Verdict.RESTARTED if holder else Verdict.JOINED
        if holder.rival is None:
            holder.rival, holder.rival_since = sender, time
        return Verdict.DUPLICATE if holder.heard > holder.rival_since else Verdict.WAITING

    def holds(self, user: int, sender: object) -> bool:
        return user in self._holders and self._holders[user].sender == sender

    def present(self, time: float) -> dict[int, int]:
        """The sender of each user that is being heard."""
        return {
            user: holder.sender
            for user, holder in self._holders.items()
            if not self._is_silent(holder, time)
        }

    def remove_gone(self, time: float) -> list[int]:
        since = time - _GONE_PERIODS * self._period
        gone = [user for user, holder in self._holders.items() if holder.heard < since]
        for user in gone:
            del self._holders[user]
        return gone

    def _is_silent(self, holder: _Holder, time: float) -> bool:
        return time - holder.heard > _SILENT_PERIODS * self._period


class Claim:
    """A user's side: which turn to take, given whom each burst names as its number's holder."""

    def __init__(self, link: Link, user: int, users: int, sender: int) -> None:
        self._user, self._spare, self.sender = user, users, sender
        # Bursts between a sounding and the first that can answer it, with one to spare.
        self._lag = math.ceil(2 * link.turnaround / link.sounding_period) + 2
        self._unnamed = self._denied = 0
        self._random = random.Random(sender)

    @property
    def is_taken(self) -> bool:
        """Another has held the number for longer than this user's own earlier run could have."""
        return self._denied > self._lag + _SILENT_PERIODS

    def turn(self, holder: int | None) -> int:
        self._unnamed = self._unnamed + 1 if holder is None else 0
        self._denied = self._denied + 1 if holder not in (None, self.sender) else 0
        # Two who joined at once drown each other, until chance parts them.
        gives_way = self._unnamed > self._lag and self._random.random() < 0.5
        return self._spare if self._denied or gives_way else self._user
