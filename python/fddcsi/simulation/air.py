"""The air that both radios share. Its time waits for the ends, so CPU load changes nothing.

Each receiver runs up to the moment at which the far end's next burst is due, and no further until
that burst has come. Air time is counted in the station's samples.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime, Meta
from ..core.checks import positive_number
from ..core.link import Link
from .controls import Controls
from .hardware import End, convert
from .impairments import Impairments
from .medium import Conditions, Medium
from .propagation import TAIL, Samples, array_reach
from .radio import POLL, STREAM_PIECE, Burst, Reception, Report
from .receiver import Noise, Receiver
from .scenes import Scene
from .side import Side
from .timetable import Due, TickTimetable, Timetable


class Air:
    """Any thread may call it; each end has one that receives and one that transmits."""

    def __init__(
        self,
        link: Link,
        snr_db: float,
        impairments: Impairments,
        scene: Scene | None,
        seed: int,
        patience: float,
        pace: float | None,
    ) -> None:
        self.link, self.impairments, self._seed = link, impairments, seed
        self._symbol = link.fft_size + link.cyclic_prefix
        slack = link.cyclic_prefix + 32 + impairments.time_grid
        # How long before its own start a burst can be felt.
        self._precursor = 2 * TAIL + link.cyclic_prefix + array_reach(link) + 4
        shortest = 2 * (slack + self._precursor) / link.sample_rate
        if link.turnaround < shortest:
            raise ValueError(f"turnaround must be at least {shortest:.3g} s to be simulated")
        self._wall_period = 0.0 if pace is None else 1 / positive_number("pace", pace)
        patience = positive_number("patience", patience) + self._wall_period

        memory = 64 + math.ceil(8 * link.turnaround / link.sounding_period)
        self.controls = Controls(link, scene, snr_db, impairments, seed, memory)
        first = self.controls.of(0)
        self._medium = Medium(link, impairments, seed, first.paths)
        clocks = self._medium.clocks
        self._turnaround = link.turnaround * clocks[End.STATION].rate
        user_rate = link.sample_rate * clocks[End.USER].step
        self._period = link.sounding_period * user_rate
        self._ticks = TickTimetable(slack, patience, self._period, link.turnaround * user_rate)
        self._sides = {}
        for end, timetable in (End.STATION, Timetable(slack, patience)), (End.USER, self._ticks):
            noise = Noise(link.antennas if end is End.STATION else 1, seed, end)
            receiver = Receiver(noise, self._medium.noise_rms(end.other, first))
            self._sides[end] = Side(clocks[end], receiver, timetable)
        self._station = self._sides[End.STATION]

        self.tally = Tally("fdd_channel")
        self.on_truth: Callable[[Meta, Samples], None] = lambda meta, channel: None
        self._changed = threading.Condition()
        self._stopped = False
        self._paced_until = 0.0
        self._destroyed: deque[int] = deque(maxlen=memory)  # soundings

    @property
    def finished(self) -> bool:
        return self._stopped or not any(side.receiver.is_open for side in self._sides.values())

    def finish(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def is_receiving(self, end: End) -> bool:
        return self._sides[end].receiver.is_open and not self._stopped

    def start_receiving(
        self, end: End, resume: tuple[DeviceTime, DeviceTime] | None = None
    ) -> None:
        """`resume` is for a user that knew another air: the times of its first and next sample."""
        side, far = self._sides[end], self._sides[end.other]
        with self._changed:
            if side.receiver.is_open:
                return
            side.receiver.open(math.floor(side.clock.from_air(far.heard_until)))
            if end is End.USER:
                origin = side.receiver.position
                if resume:
                    first, following = map(side.clock.tick, resume)
                    side.clock.first_tick = following + self._symbol - origin
                    origin = first - side.clock.first_tick
                self._ticks.start_ticks(
                    side.clock.to_air(origin), side.heard_until, side.deaf_until
                )
                self._ticks.sent_until, side.sends_timed = -math.inf, False
            self._station.timetable.forget()
            self._destroyed.clear()
            self._changed.notify_all()

    def stop_receiving(self, end: End) -> None:
        with self._changed:
            self._sides[end].receiver.close()
            self._station.timetable.forget()
            self._changed.notify_all()

    def set_transmitting(self, end: End, on: bool) -> None:
        with self._changed:
            self._sides[end].timetable.is_open = on
            self._changed.notify_all()

    def receive(self, end: End, most: int) -> Reception | None:
        side = self._sides[end]
        with self._changed:
            ready = self._wait_for_samples(end)
            if ready <= 0:
                return None
            stretch = side.receiver.take(min(most, ready))
            retag, side.receiver.needs_tags = side.receiver.needs_tags, False
            overflows = side.overflows_to_report() if retag else 0
            if end is End.STATION and self._wall_period:
                self._paced_until = max(self._paced_until, time.monotonic() - POLL / 5)
                self._paced_until += stretch.count / self._period * self._wall_period
            self._changed.notify_all()
        samples = stretch.render(side.receiver.noise)
        self._convert(samples, self._medium.rx_chains[end].carrier_leak, f"{end.label}_rx_clipped")
        return Reception(samples, side.clock.time(stretch.start), side.clock.rate, retag, overflows)

    def has_room(self, end: End, continuous: bool) -> bool:
        with self._changed:
            return self._changed.wait_for(
                lambda: self._stopped or self._fits(end, continuous), POLL
            )

    def transmit(self, end: End, burst: Burst) -> list[Report]:
        side = self._sides[end]
        with self._changed:
            index, late = self._place(end, burst)
            start = side.clock.to_air(index)
            side.timetable.note_burst(start, burst.sounding, late)
            side.timetable.in_flight = math.inf if late else start
            side.timetable.streaming = burst.continuous and not late
            reports = [Report("underflow", side.clock.time(index))] * (side.starved and not late)
            side.starved = False
        length = burst.samples.shape[1]
        try:
            event = self._send(end, burst, index, late)
        finally:
            with self._changed:
                if not late:
                    side.timetable.sent_until = side.clock.to_air(index + length)
                side.timetable.in_flight = math.inf
                self._changed.notify_all()
        if event != "burst_ack":
            reports.append(Report(event, side.clock.time(index)))
        if event != "time_error" and not burst.continuous:
            reports.append(Report("burst_ack", side.clock.time(index + length)))
        return reports

    def _wait_for_samples(self, end: End) -> int:
        side, far = self._sides[end], self._sides[end.other]
        deadline = time.monotonic() + POLL
        while not self._stopped and side.receiver.is_open:
            now = time.monotonic()
            if side.receiver.skip_gap():
                side.unreported_overflows += 1
                self.tally.count(f"{end.label}_overflow")
            horizon = self._silent_until(end.other) - self._precursor
            if end is End.STATION and far.receiver.is_open:
                horizon = min(horizon, far.heard_until + 2 * (self._period + self._turnaround))
            ready = min(side.clock.from_air(horizon) - side.receiver.position, 1 << 30)
            if ready < 1:
                wait = self._patience_left(end.other, now)
                if wait <= 0:
                    self._give_up(end.other)
            else:
                wait = self._paced_until - now if end is End.STATION else 0.0
                if wait <= 0:
                    return int(ready)
            if now >= deadline:
                break
            if wait > 0:
                self._changed.wait(min(wait, deadline - now))
        return 0

    def _silent_until(self, end: End) -> float:
        """The moment before which this end will begin nothing new."""
        timetable = self._sides[end].timetable
        if not self._sides[end].receiver.is_open and not timetable.streaming:
            return timetable.in_flight
        if end is End.USER:
            return timetable.silent_until(math.inf)
        return timetable.silent_until(self._silent_until(End.USER) + self._turnaround)

    def _patience_left(self, end: End, now: float) -> float:
        """Patience runs only while the hold-up is this end's own, which has all that it needs."""
        side, timetable = self._sides[end], self._sides[end].timetable
        due = timetable.next_due() if side.receiver.is_open else None
        silent_until = self._silent_until(end)
        if timetable.streaming:
            at_fault = self._fits(end, continuous=True)
        else:
            at_fault = due is not None and side.heard_until > due.cause
        holds_up = self._sides[end.other].heard_until + self._precursor + 2 >= silent_until
        if at_fault and holds_up and timetable.in_flight == math.inf:
            return timetable.wait_left(now)
        return math.inf

    def _give_up(self, end: End) -> None:
        side = self._sides[end]
        side.starved = side.timetable.streaming
        if side.timetable.give_up():
            self.tally.warn(
                f"{end.label}_timeouts", f"the {end.label} sent nothing when it was due"
            )
        self._changed.notify_all()

    def _fits(self, end: End, continuous: bool) -> bool:
        timetable, far = self._sides[end].timetable, self._sides[end.other]
        lead = 4 * STREAM_PIECE if continuous else 3 * (self._period + self._turnaround)
        lead += 2 * self._precursor
        if not far.receiver.is_open:
            return timetable.sent_until <= self._sides[end].heard_until + lead + self._turnaround
        # A downlink stream waits until it is known which sounding's channel it goes through.
        known_until = self._silent_until(End.USER) + self._turnaround - timetable.slack
        if continuous and end is End.STATION and timetable.sent_until >= known_until:
            return False
        return timetable.sent_until <= far.heard_until + lead

    def _place(self, end: End, burst: Burst) -> tuple[int, bool]:
        """The sender's index at which a burst begins, and whether that is too late."""
        side, far = self._sides[end], self._sides[end.other]
        clock, timetable = side.clock, side.timetable
        free_from = timetable.sent_until
        if far.receiver.is_open:
            free_from = max(free_from, far.heard_until + self._precursor - 2)
        if burst.time is not None:
            side.sends_timed = not burst.continuous
            tick = clock.tick(burst.time)
            start = clock.to_air(tick - clock.first_tick)
            late = (
                start < free_from - 0.5
                or tick % self.impairments.time_grid != 0
                or side.deaf_until(start - self._turnaround) > start
                # Nobody waits for this answer, so whether it came in time would depend on load.
                or (end is End.STATION and burst.sounding in self._destroyed)
            )
            return tick - clock.first_tick, late
        if timetable.streaming or side.sends_timed:
            # gr-uhd gives an untimed burst the end time of the timed one before it.
            index = round(clock.from_air(max(timetable.sent_until, 0)))
            return index, not timetable.streaming
        slot = self._silent_until(end) + timetable.slack
        if burst.continuous:  # the first slot, or else as soon as may be
            slot = self._turnaround * (1 if end is End.USER else 2)
        if slot == math.inf:
            slot = side.heard_until
        return math.ceil(clock.from_air(max(slot, free_from)) - 1e-3), False

    def _send(self, end: End, burst: Burst, index: int, late: bool) -> str:
        """Puts a burst on the air. Returns gr-uhd's event code for what became of it."""
        side, far = self._sides[end], self._sides[end.other]
        conditions = self._conditions(end, burst, side.clock.to_air(index))
        if not burst.continuous:
            self.tally.count(f"{end.label}_bursts")
        fault = (
            None if burst.continuous else self.impairments.fault_at(self._seed, conditions.sounding)
        )
        if late or fault == f"{end.label}_late":
            self.tally.count(f"{end.label}_late")
            return "time_error"
        samples = burst.samples
        radiating = samples.any(axis=0)
        if not radiating.any() or not far.receiver.is_open:
            return "burst_ack"

        # A fault strikes in the first symbol, so there is no doubt that the burst is lost.
        onset = int(radiating.argmax())
        wound = onset + self._symbol // 2
        underflow = fault == f"{end.label}_underflow"
        if underflow:
            self.tally.count(f"{end.label}_underflow")
            samples = samples[:, :wound].copy()
        self._convert(samples, self._medium.tx_chains[end].carrier_leak, f"{end.label}_tx_clipped")
        first, signal = self._medium.carry(end, conditions, index, samples)
        arrival = far.receiver.noise.around(first, signal, self._medium.noise_rms(end, conditions))
        with self._changed:
            far.receiver.add(arrival)
            begins = side.clock.to_air(index + onset)
            heard = not underflow and far.deaf_until(begins) == begins
            if fault == f"{end.other.label}_overflow":
                gap = round(far.clock.from_air(side.clock.to_air(index + wound)))
                lost = math.ceil(self.impairments.overflow_symbols * self._symbol)
                far.receiver.gaps.append((gap, gap + lost))
                heard = False
            if end is End.USER and not heard:
                self._destroyed.append(conditions.sounding)
            elif end is End.USER and burst.new_period:
                if conditions.sounding in self._destroyed:  # its number is in use again
                    self._destroyed.remove(conditions.sounding)
                start = side.clock.to_air(index)
                delay = conditions.paths.delay.min() * far.clock.rate
                due = Due(start, start + min(delay, 0) + self._turnaround, conditions.sounding)
                far.timetable.expect(due)
        return "underflow" if underflow else "burst_ack"

    def _conditions(self, end: End, burst: Burst, start: float) -> Conditions:
        if end is End.USER and burst.new_period:
            conditions = self.controls.begin(burst.sounding, start)
            self.tally.count("soundings")
            self.on_truth(*self._medium.truth(conditions))
            return conditions
        if burst.sounding is not None:
            return self.controls.of(burst.sounding)
        if end is End.STATION:
            start += self._station.timetable.slack - self._turnaround
        return self.controls.latest(start)

    def _convert(self, samples: Samples, carrier_leak: Samples | None, counter: str) -> None:
        if carrier_leak is not None:
            samples += carrier_leak
        if self.impairments.converter_bits is not None:
            clipped = convert(samples, self.impairments.converter_bits)
            if clipped:
                self.tally.count(counter, clipped)
