"""The air that all radios share, as their threads see it.

`World` holds the physics, `Schedule` says who may do what when, and `Courier` takes a burst to its
listeners. This adds the lock, and the waiting.
"""

import threading
import time

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime
from ..core.checks import positive_number
from .courier import Courier
from .radio import POLL, Burst, Reception, Report
from .schedule import Schedule, Slot
from .side import Side
from .world import World

PACKET_SAMPLES = 1996  # as an X310 sends over 10 GbE; a B210's packets are much the same
_LEAST_LATENESS = 20e-6  # s


class Air:
    """Any thread may call it; each radio has one that receives and one that transmits.

    Args:
        patience: Wall-clock seconds for which simulated time waits for a burst that is due.
        pace: At most this many periods pass in a wall-clock second.
    """

    def __init__(self, world: World, patience: float, pace: float | None) -> None:
        self.world, self.tally = world, Tally("fdd_channel")
        self._wall_period = 0.0 if pace is None else 1 / positive_number("pace", pace)
        patience = positive_number("patience", patience) + self._wall_period
        self._schedule = Schedule(
            world.link, world.impairments, world.station, world.users, patience, self.tally
        )
        self._changed = threading.Condition()
        self.courier = Courier(world, self._schedule, self._changed, self.tally)
        self._stopped = False
        self._paced_until = 0.0

    @property
    def finished(self) -> bool:
        sides = self.world.station, *self.world.users
        return self._stopped or not any(side.receiver.is_open for side in sides)

    def finish(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def is_receiving(self, side: Side) -> bool:
        return side.receiver.is_open and not self._stopped

    def start_receiving(
        self, side: Side, resume: tuple[DeviceTime, DeviceTime] | None = None
    ) -> None:
        with self._changed:
            if not side.receiver.is_open:
                self._schedule.open(side, resume)
                self._changed.notify_all()

    def stop_receiving(self, side: Side) -> None:
        with self._changed:
            self._schedule.close(side)
            self._changed.notify_all()

    def receive(self, side: Side, most: int) -> Reception | None:
        """The next samples, or None if time could not advance within `POLL`."""
        with self._changed:
            ready = self._wait_for_samples(side)
            if not ready:
                return None
            stretch = side.receiver.take(min(most, ready))
            retag, side.receiver.needs_tags = side.receiver.needs_tags, False
            overflows = side.overflows_to_report() if retag else 0
            if side.is_station and self._wall_period:
                self._paced_until = max(self._paced_until, time.monotonic() - POLL / 5)
                self._paced_until += stretch.length / self._schedule.period * self._wall_period
            self._changed.notify_all()
        gain = self.world.controls.settings.rx_gain(side.hardware.radio)
        samples, clipped = side.sampler.render(stretch, gain)
        if clipped:
            self.tally.count(f"{side.label}_rx_clipped", clipped)
        return Reception(samples, side.clock.time(stretch.start), side.clock.rate, retag, overflows)

    def set_transmitting(self, side: Side, on: bool) -> None:
        with self._changed:
            side.timetable.is_open = on
            self._changed.notify_all()

    def has_room(self, side: Side, continuous: bool) -> bool:
        with self._changed:
            return self._changed.wait_for(
                lambda: self._stopped or self._schedule.has_room(side, continuous), POLL
            )

    def transmit(self, side: Side, burst: Burst) -> list[Report]:
        """Puts a burst on the air, and returns what a device would report of it."""
        with self._changed:
            slot = self._schedule.begin_burst(side, burst)
            starved, side.starved = side.starved and not slot.late, False
        try:
            event = self.courier.send(side, burst, slot)
        finally:
            with self._changed:
                self._schedule.end_burst(side, slot, burst.length)
                self._changed.notify_all()
        return self._reports(side, burst, slot, event, starved)

    def _wait_for_samples(self, side: Side) -> int:
        deadline = time.monotonic() + POLL
        while self.is_receiving(side):
            now = time.monotonic()
            if side.receiver.skip_gap():
                side.unreported_overflows += 1
                self.tally.count(f"{side.label}_overflow")
            ready, wait = self._schedule.samples_ready(side, now)
            if ready:
                wait = self._paced_until - now if side.is_station else 0.0
                if wait <= 0:
                    return ready
            elif wait <= 0:  # the schedule has given a burst up, which may free others too
                self._changed.notify_all()
            if now >= deadline:
                break
            if wait > 0:
                self._changed.wait(min(wait, deadline - now))
        return 0

    def _reports(
        self, side: Side, burst: Burst, slot: Slot, event: str, starved: bool
    ) -> list[Report]:
        time_of = side.clock.time
        if event == "time_error":
            # A device discards each packet as it comes, and says what its clock showed then.
            lateness = self.world.impairments.host_delay - self.world.link.turnaround
            first = slot.first + round(max(lateness, _LEAST_LATENESS) * side.clock.rate)
            packets = range(first, first + max(burst.length, 1), PACKET_SAMPLES)
            return [Report(event, time_of(index)) for index in packets]
        reports = [Report("underflow", time_of(slot.first))] * (starved + (event == "underflow"))
        if not burst.continuous:
            reports.append(Report("burst_ack", time_of(slot.first + burst.length)))
        return reports
