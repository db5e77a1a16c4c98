"""The station's block for several users, who share one burst in each period of its own clock."""

import math
from collections import deque
from concurrent.futures import Future
from typing import Any

from ..downlink import Reconstruction
from ..loop import MultiUserLoop
from .downlink_bursts import announce
from .envelope import Turn, seal_turn
from .loop_pdus import reply_meta, sounding_number
from .loop_station import LoopStation, Sounding
from .pdu import DeviceTime, Meta, read_dict, require
from .reconstructor import MAX_WAITING
from .turns import turn_at, turn_bytes

_FRAMING_BYTES = 9  # of a report beyond its budget, and the kind of message

Report = tuple[bytes, Meta]


class MultiUserStation(LoopStation):
    """Works on each user in a thread as its sounding comes. Also takes the extractor's `losses`."""

    loop_type = MultiUserLoop

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._turn_bits = 8 * (turn_bytes(self._link, self._users) - _FRAMING_BYTES)
        self._jobs: dict[int, Future[None]] = {}
        self._heard: dict[int, tuple[int, Future[Meta]]] = {}
        self._reports: list[deque[Report]] = [deque(maxlen=MAX_WAITING) for _ in range(self._users)]
        self._burst_time: DeviceTime | None = None
        self.on_message("losses", self._take_loss)

    def _turn_of(self, meta: Meta) -> int | None:
        if self._burst_time is None:
            return None
        since = require(meta, "rx_time", DeviceTime).since(self._burst_time)
        return turn_at(self._link, self._users, since)

    def _is_in_turn(self, user: int, meta: Meta) -> bool:
        return self._turn_of(meta) in (user, self._users)

    def _take_loss(self, message: Any) -> None:
        loss = read_dict(message)
        if loss.get("cause") == "collision":
            user = loss.get("user", self._turn_of(loss))
            whose = f"the turn of user {user}" if user in range(self._users) else "no user's turn"
            self.joining.warn("collisions", f"two radios sent at once, in {whose}")

    def _hear(self, sounding: Sounding) -> None:
        user, number = sounding.user, sounding_number(sounding.meta)
        self._wait_for(user)
        self._jobs[user] = self._pool.submit(self._work, sounding, number)
        self._heard[user] = number, self._find_paths(sounding)

    def _take_report(self, user: int, report: bytes, meta: Meta) -> None:
        if report or self._wired:
            self._reports[user].append((report, meta))
        elif (self._loop.feedback_bits or math.inf) > self._turn_bits:  # its report did not fit
            self._apply("feedback_bits", self._turn_bits)
            self.joining.warn(
                "budget_lowered",
                f"feedback_bits is now {self._turn_bits}, since user {user}'s report did not fit "
                "into its turn; a longer sounding_period makes room",
            )

    def _work(self, sounding: Sounding, number: int) -> None:
        self._read_reports(sounding.user)
        self._loop.hear(sounding.user, sounding.channel, sounding.time, number)

    def _read_reports(self, user: int) -> None:
        while self._reports[user]:
            report, meta = self._reports[user].popleft()
            try:
                self._publish_csi(user, self._loop.take_report(user, report), report, meta)
            except ValueError as error:
                self.reporting.warn("invalid", f"dropped a report of user {user}: {error}")

    def _wait_for(self, user: int) -> None:
        if user in self._jobs and (error := self._jobs.pop(user).exception()):
            self._heard.pop(user, None)
            self.tally.warn("invalid", f"dropped a sounding of user {user}: {error}")

    def _settle(self) -> None:
        for user in range(self._users):
            self._wait_for(user)
            self._read_reports(user)

    def _forget(self, user: int) -> None:
        self._settle()
        super()._forget(user)
        self._heard.pop(user, None)
        self._loop.forget(user)

    def _reconstruct(self, user: int, sounding: int) -> Reconstruction:
        return self._loop.reconstruct(user, sounding)

    def _predict(self, user: int, time: float) -> Reconstruction:
        return self._loop.predict(user, time)

    def _tick(self, tick: Meta) -> None:
        now = self._seconds(require(tick, "rx_time", DeviceTime))
        burst = reply_meta(self._link, tick)
        self._burst_time = burst["tx_time"]
        self._settle()
        for user in self._roster.remove_gone(now):
            self.joining.warn("left", f"user {user} is no longer heard")
            self._forget(user)
        start = now + self._link.turnaround
        plan = self._loop.plan(start + self._pilots_middle)
        heard, self._heard = self._heard, {}
        present, messages = self._roster.present(now), {}
        for user, sender in present.items():
            message = b""
            if user in heard and (announcement := plan.announcements.get(user)):
                self._await_report(user, *heard[user], burst, announcement)
                message = announce(self, self._wired, announcement, user)
            messages[str(user)] = seal_turn(Turn(sender, plan.symbols, message))
        self._send(burst | {"users": self._users, "messages": messages}, start, plan, list(present))
