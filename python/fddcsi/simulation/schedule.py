"""The rules of simulated time, which waits for the ends so that CPU load changes nothing.

One end leads: a burst is due from it one turnaround after each tick of its clock. The others
follow: a burst is due from each one turnaround after it hears the leader's. A single user leads its
station, and the station leads several users. A receiver runs up to the moment at which a burst that
it would hear is due, and no further until that burst has come.

Moments are in air time, which is counted in the station's samples.
"""

import math
from typing import NamedTuple

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime
from ..core.link import Link
from .impairments import Impairments
from .propagation import TAIL, array_reach
from .radio import STREAM_PIECE, Burst
from .side import Side
from .timetable import TickTimetable, Timetable

_TIMING_ERROR = 32  # samples by which an end may misjudge an arrival, besides the prefix
# No real radio restarts in no time, and a station takes a newcomer that soon for a second user.
_RESTART_PERIODS = 4
_MOST_READY = 1 << 30  # samples


class Slot(NamedTuple):
    first: int  # the sender's sample at which a burst begins
    late: bool


class Schedule:
    """Not thread-safe. `patience` is in wall-clock seconds."""

    def __init__(
        self,
        link: Link,
        impairments: Impairments,
        station: Side,
        users: list[Side],
        patience: float,
        tally: Tally,
    ) -> None:
        self.station, self.users = station, users
        self.leader, *self._followers = (*users, station) if len(users) == 1 else (station, *users)
        self._impairments, self._tally = impairments, tally
        self._hosts_are_late = link.turnaround < impairments.host_delay
        self.symbol = link.fft_size + link.cyclic_prefix
        # How much earlier than due a burst may begin, and how long before that it can be felt.
        self.slack = link.cyclic_prefix + _TIMING_ERROR + impairments.time_grid
        self._precursor = 2 * TAIL + link.cyclic_prefix + array_reach(link) + 4
        shortest = 2 * (self.slack + self._precursor) / link.sample_rate
        if link.turnaround < shortest:
            raise ValueError(f"turnaround must be at least {shortest:.3g} s to be simulated")

        leaders_rate = self.leader.clock.rate * self.leader.clock.step
        self.period = link.sounding_period * leaders_rate
        self.turnaround = link.turnaround * station.clock.rate
        self._ticks = TickTimetable(
            self.slack, patience, self.period, link.turnaround * leaders_rate
        )
        self.leader.timetable = self._ticks
        for follower in self._followers:
            follower.timetable = Timetable(self.slack, patience)

    def peers(self, side: Side) -> list[Side]:
        """The radios that this one hears and is heard by."""
        return self.users if side.is_station else [self.station]

    def open(self, side: Side, resume: tuple[DeviceTime, DeviceTime] | None) -> None:
        """Starts a receiver. For a user that knew another air, `resume` has the times of its
        first and its next sample."""
        now = max(peer.heard_until for peer in self.peers(side))
        if not side.is_station:
            now = max(now, side.timetable.sent_until + _RESTART_PERIODS * self.period)
        side.receiver.open(math.floor(side.clock.from_air(now)))
        origin = side.receiver.position
        if resume:
            first, following = map(side.clock.tick, resume)
            side.clock.first_tick = following + self.symbol - origin
            origin = first - side.clock.first_tick
        if side is self.leader:
            self._ticks.start_ticks(side.clock.to_air(origin), side.heard_until, side.deaf_until)
        if not side.is_station:
            side.timetable.sent_until, side.sends_timed = -math.inf, False
        self._forget_answers(side)

    def close(self, side: Side) -> None:
        side.receiver.close()
        self._forget_answers(side)

    def samples_ready(self, side: Side, now: float) -> tuple[int, float]:
        """How far a receiver may run and, if not at all, the seconds until patience runs out."""
        limits = self._limits(side)
        horizon = min(limit for limit, _ in limits)
        ready = min(side.clock.from_air(horizon) - side.receiver.position, _MOST_READY)
        if ready >= 1:
            return int(ready), 0.0
        holders = (sender for limit, sender in limits if sender and limit <= side.heard_until + 2)
        return 0, min([self._wait_for(sender, now) for sender in holders], default=math.inf)

    def has_room(self, side: Side, continuous: bool) -> bool:
        """Keeps a transmitter from running far ahead of those who hear it."""
        sent_until = side.timetable.sent_until
        lead = 4 * STREAM_PIECE if continuous else 3 * (self.period + self.turnaround)
        lead += 2 * self._precursor
        listeners = [peer for peer in self.peers(side) if peer.receiver.is_open]
        if not listeners:
            return sent_until <= side.heard_until + lead + self.turnaround
        # A follower's stream waits until it is known which round it belongs to.
        known_until = self._silent_until(self.leader) + self.turnaround - self.slack
        if continuous and side is not self.leader and sent_until >= known_until:
            return False
        return sent_until <= min(peer.heard_until for peer in listeners) + lead

    def begin_burst(self, side: Side, burst: Burst) -> Slot:
        """Its listeners wait at its start until `end_burst`."""
        slot = self._place(side, burst)
        start, timetable = side.clock.to_air(slot.first), side.timetable
        # Only a single user's station numbers its bursts as the bursts that it answers.
        timetable.note_burst(start, burst.sounding if side.is_station else None, slot.late)
        timetable.in_flight = math.inf if slot.late else start
        timetable.streaming = burst.continuous and not slot.late
        return slot

    def end_burst(self, side: Side, slot: Slot, length: int) -> None:
        if not slot.late:
            side.timetable.sent_until = side.clock.to_air(slot.first + length)
        side.timetable.in_flight = math.inf

    def _forget_answers(self, side: Side) -> None:
        for follower in self._followers if side is self.leader else [side]:
            follower.timetable.forget()

    def _silent_until(self, side: Side) -> float:
        """The moment before which this radio will begin nothing new."""
        if not side.receiver.is_open and not side.timetable.streaming:
            return side.timetable.in_flight
        if side is self.leader:
            return side.timetable.silent_until(math.inf)
        return side.timetable.silent_until(self._silent_until(self.leader) + self.turnaround)

    def _limits(self, side: Side) -> list[tuple[float, Side | None]]:
        """The moments that a receiver must not pass yet, each with the sender that it waits for."""
        senders = self.peers(side)
        if self._impairments.tx_leakage_db is not None and not side.timetable.streaming:
            senders = [*senders, side]
        limits: list[tuple[float, Side | None]] = [
            (self._silent_until(sender) - self._precursor, sender) for sender in senders
        ]
        if side.is_station:  # it leaves neither the users nor its own ticks far behind
            lead = 2 * (self.period + self.turnaround)
            limits += [(one.heard_until + lead, None) for one in self.users if one.receiver.is_open]
            if side is self.leader and not side.timetable.streaming:
                limits.append((self._silent_until(side) + lead, side))
        return limits

    def _wait_for(self, sender: Side, now: float) -> float:
        """Patience runs only while the hold-up is the sender's own, which has all that it needs."""
        timetable = sender.timetable
        if timetable.streaming:
            at_fault = self.has_room(sender, continuous=True)
        else:
            due = timetable.next_due() if sender.receiver.is_open else None
            at_fault = due is not None and sender.heard_until > due.cause
        if not at_fault or timetable.in_flight != math.inf:
            return math.inf
        left = timetable.wait_left(now)
        if left <= 0:
            sender.starved = timetable.streaming
            if timetable.give_up():
                who = "the station" if sender.is_station else f"user {sender.hardware.radio - 1}"
                self._tally.warn(f"{sender.label}_timeouts", f"{who} sent nothing when it was due")
        return left

    def _place(self, side: Side, burst: Burst) -> Slot:
        clock, timetable = side.clock, side.timetable
        free_from = max(timetable.sent_until, 0)
        for peer in self.peers(side):
            # A receiver that has only just opened has passed nothing, so joining disturbs nobody.
            if peer.receiver.is_open and peer.receiver.position > peer.receiver.opened_at:
                free_from = max(free_from, peer.heard_until + self._precursor - 2)
        if burst.time is not None:
            side.sends_timed = not burst.continuous
            tick = clock.tick(burst.time)
            start = clock.to_air(tick - clock.first_tick)
            late = (
                start < free_from - 0.5
                or self._hosts_are_late
                or tick % self._impairments.time_grid != 0
                or side.deaf_until(start - self.turnaround) > start
                # Nobody waits for such an answer, so whether it came in time would depend on load.
                or timetable.is_excused(start, self.period)
            )
            return Slot(tick - clock.first_tick, late)
        if timetable.streaming or side.sends_timed:
            # gr-uhd gives an untimed burst the end time of the timed one before it.
            index = round(clock.from_air(max(timetable.sent_until, 0)))
            return Slot(index, not timetable.streaming)
        moment = self._silent_until(side) + self.slack
        if burst.continuous:  # when its first burst would be due, or else as soon as may be
            moment = self.turnaround * (1 if side is self.leader else 2)
        if moment == math.inf:
            moment = side.heard_until
        return Slot(math.ceil(clock.from_air(max(moment, free_from)) - 1e-3), False)
