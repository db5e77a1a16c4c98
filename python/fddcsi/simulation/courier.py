"""Takes a burst from its sender to those who hear it, and lets the planned faults strike."""

import math
import threading
from collections.abc import Callable
from functools import cache, partial

from ..blocks.message_block import Tally
from ..blocks.pdu import Meta
from .controls import Round
from .medium import Medium
from .propagation import Samples, piece_spectra
from .radio import Burst
from .receiver import Arrival
from .schedule import Schedule, Slot
from .side import Side
from .timetable import Due
from .truth import Sounding
from .world import World

# With this many periods in a turnaround, the next answer comes in time to settle a missing one.
_PERIODS_TO_SETTLE = 2


class Courier:
    """Each sender's thread calls it, and holds `lock` only to hand over the result."""

    def __init__(
        self, world: World, schedule: Schedule, lock: threading.Condition, tally: Tally
    ) -> None:
        self._world, self._schedule, self._lock, self._tally = world, schedule, lock, tally
        self.on_truth: Callable[[Meta, Samples], None] = lambda meta, channel: None

    def send(self, side: Side, burst: Burst, slot: Slot) -> str:
        """Returns gr-uhd's event code for what became of the burst."""
        start = side.clock.to_air(slot.first)
        current = self._round_of(side, burst, start)
        if burst.new_period:
            self._bear_witness(side, current, start, side.clock.to_air(slot.first + burst.length))
        if not burst.continuous:
            self._tally.count(f"{side.label}_bursts")
        fault = self._fault(side, burst, current)
        if slot.late or fault == f"{side.label}_late":
            self._tally.count(f"{side.label}_late")
            return "time_error"
        radiating = burst.samples.any(axis=0)
        if not radiating.any() or not self._is_on(side, current):
            return "burst_ack"

        # A fault strikes in the first symbol, so there is no doubt that the burst is lost.
        onset = slot.first + int(radiating.argmax())
        wound = onset + self._schedule.symbol // 2
        underflow = fault == f"{side.label}_underflow"
        samples = burst.samples
        if underflow:
            self._tally.count(f"{side.label}_underflow")
            samples = samples[:, : wound - slot.first].copy()
        self._radiate(side, current, slot.first, samples, burst.continuous)

        spectra = cache(partial(piece_spectra, samples))
        for peer in self._schedule.peers(side):
            if not peer.receiver.is_open or not self._is_on(peer, current):
                continue
            medium = self._world.media[max(side.hardware.radio, peer.hardware.radio) - 1]
            arrival = self._carry(side, medium, current, slot.first, samples, spectra)
            overflow = self._fault(peer if side.is_station else side, burst, current)
            earliest = min(medium.paths(current, start).delay.min(), 0) * peer.clock.rate
            due = Due(start, start + earliest + self._schedule.turnaround, current.number)
            with self._lock:
                peer.receiver.add(arrival)
                intact = not underflow and self._hears(peer, side.clock.to_air(onset), arrival)
                if overflow == f"{peer.label}_overflow":
                    self._overflow(peer, side.clock.to_air(wound))
                    intact = False
                if side is self._schedule.leader and burst.new_period and peer.receiver.is_open:
                    (peer.timetable.expect if intact else peer.timetable.excuse)(due)
        return "underflow" if underflow else "burst_ack"

    def _round_of(self, side: Side, burst: Burst, start: float) -> Round:
        controls, schedule = self._world.controls, self._schedule
        if side is schedule.leader:
            return (
                controls.begin(burst.sounding, start)
                if burst.new_period
                else controls.latest(start)
            )
        if side.is_station and burst.sounding is not None:
            return controls.numbered(burst.sounding)
        return controls.latest(start + schedule.slack - schedule.turnaround)

    def _bear_witness(self, side: Side, current: Round, start: float, end: float) -> None:
        """Publishes the truth of each of the station's bursts, as soon as its moment is known."""
        world, schedule = self._world, self._schedule
        if not side.is_station:
            if not self._is_on(side, current) and side is not schedule.leader:
                return
            self._tally.count("soundings")
            sounding, witness = (
                Sounding(current, start, end),
                world.witnesses[side.hardware.radio - 1],
            )
            witness.note(sounding)
            if side is schedule.leader:
                answer = start + schedule.turnaround
                self.on_truth(*witness.truth(current.number, sounding, current, answer))
        elif side is schedule.leader:
            for user, witness in enumerate(world.witnesses):
                sounding = self._sounding_before(user, current, start)
                seen = current._replace(number=sounding.round.number)
                self.on_truth(*witness.truth(current.number, sounding, seen, start))

    def _sounding_before(self, user: int, current: Round, start: float) -> Sounding:
        """The one from which a leading station knows a user, when it sends at `start`."""
        newest = self._world.witnesses[user].newest(start - self._schedule.turnaround)
        return newest or Sounding(current, start, start)

    def _fault(self, side: Side, burst: Burst, current: Round) -> str | None:
        """The round's fault, if it concerns this radio. The users take turns at suffering them."""
        world = self._world
        victim = world.users[current.number % len(world.users)]
        if burst.continuous or side not in (world.station, victim):
            return None
        return world.impairments.fault_at(world.seed, current.number)

    def _is_on(self, side: Side, current: Round) -> bool:
        return side.is_station or current.settings.switched_on.get(side.hardware.radio - 1, True)

    def _radiate(
        self, side: Side, current: Round, index: int, samples: Samples, continuous: bool
    ) -> None:
        gain = current.settings.tx_gain(side.hardware.radio)
        if clipped := side.hardware.radiate(samples, gain, switches_on=not continuous):
            self._tally.count(f"{side.label}_tx_clipped", clipped)
        if self._world.impairments.tx_leakage_db is not None and not continuous:
            with self._lock:
                side.receiver.add_own_burst(index, index + samples.shape[1])

    def _carry(
        self,
        side: Side,
        medium: Medium,
        current: Round,
        index: int,
        samples: Samples,
        spectra: Callable[[int], Samples],
    ) -> Arrival:
        start = side.clock.to_air(index)
        if side.is_station:
            if side is self._schedule.leader:  # a scene that is drawn anew stays as it was sounded
                sounding = self._sounding_before(medium.user, current, start)
                current = current._replace(number=sounding.round.number)
            signal = medium.carry_down(current, index, samples.shape[1], spectra)
        else:
            signal = medium.carry_up(current, index, samples[0])
        way = medium.downlink if side.is_station else medium.uplink
        return Arrival(signal, side.hardware.radio, medium.noise_rms(way, current, start))

    def _hears(self, peer: Side, onset: float, arrival: Arrival) -> bool:
        """Whether time may wait for this radio's answer."""
        receiver, schedule = peer.receiver, self._schedule
        if peer.deaf_until(onset) > onset or peer.clock.from_air(onset) < receiver.opened_at:
            return False
        # Wi-Fi may or may not destroy a burst, and waiting in vain takes seconds.
        can_settle = schedule.turnaround >= _PERIODS_TO_SETTLE * schedule.period
        return can_settle or not (
            receiver.wifi and receiver.wifi.packets(arrival.start, arrival.end)
        )

    def _overflow(self, peer: Side, moment: float) -> None:
        first = round(peer.clock.from_air(moment))
        lost = math.ceil(self._world.impairments.overflow_symbols * self._schedule.symbol)
        peer.receiver.gaps.append((first, first + lost))
