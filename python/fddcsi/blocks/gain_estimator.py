"""The user's side of the loop: from heard pilots to a gain report."""

from collections import deque
from typing import Any

import pmt
from numpy.typing import NDArray

from ..calibration.probes import write_answer
from ..calibration.smoothing import Smoother
from ..core.bounded import BoundedDict
from ..core.checks import one_of
from ..core.link import Link
from ..downlink import PilotPlan, estimate_gains
from ..loop import UserLoop
from .envelope import Kind, digest, seal, unseal
from .loop_pdus import FEEDBACK_ROUTES, checked_grid, message_bytes, sounding_number
from .message_block import MessageBlock
from .pdu import DeviceTime, Meta, read_dict, require

MAX_WAITING = 64
_ONE_SHOT = b"\xa1"  # the first byte of an announcement of version 1


class gain_estimator(MessageBlock):
    """Answers each downlink burst: pilots with a gain report, and a probe with its response.

    A `base_station`'s loop is answered by a `UserLoop`, and a `pilot_planner` by `estimate_gains`.

    Inputs: `bursts` from the pilot extractor; `announcements` if `feedback` is "wired".
    Outputs: `messages` for the sounding source; `reports` if wired; `data`, the symbols that
    followed the pilots.
    `clock` passes from the extractor to the sounding source once the bursts heard before it are
    answered, so that a report rides in the very next sounding.

    Args:
        sender: The sounding source's tag, which wired reports then carry.
    """

    def __init__(self, link: Link, *, feedback: str = "air", sender: int | None = None) -> None:
        super().__init__("gain_estimator", outputs=("messages", "reports", "data", "clock"))
        self._link = link.on_air()
        self._wired = one_of("feedback", feedback, FEEDBACK_ROUTES) == "wired"
        self._identity: Meta = {"user": 0} | ({} if sender is None else {"sender": sender})
        self._loop = UserLoop(self._link)
        self._smoother = Smoother(self._link.downlink)
        # By digest rather than sounding number, which a restarted end may use again.
        self._announcements: BoundedDict[bytes, bytes] = BoundedDict(MAX_WAITING)
        self._bursts: BoundedDict[bytes, tuple[Meta, NDArray[Any]]] = BoundedDict(MAX_WAITING)
        self._ticks: deque[tuple[DeviceTime, Any]] = deque(maxlen=MAX_WAITING)
        self._answering = False
        self.on_pdu("bursts", self._hear_burst)
        self.on_pdu("announcements", self._hear_announcement)
        self.on_message("clock", self._take_tick)

    def _take_tick(self, tick: Any) -> None:
        self._ticks.append((require(read_dict(tick), "rx_time", DeviceTime), tick))

    def on_idle(self) -> None:
        if not self._answering and not self.nmsgs(pmt.intern("bursts")):
            self._pass_ticks()

    def _pass_ticks(self, before: DeviceTime | None = None) -> None:
        while self._ticks and (before is None or self._ticks[0][0] < before):
            self.message_port_pub(pmt.intern("clock"), self._ticks.popleft()[1])

    def _hear_burst(self, meta: Meta, heard: NDArray[Any]) -> None:
        # A sounding does not wait for the answers to bursts that came after its tick.
        self._answering = True
        self.drain("clock")
        self._answering = False
        if isinstance(meta.get("rx_time"), DeviceTime):
            round_trip = (
                1 / self._link.subcarrier_spacing
            )  # at most; a burst due at a tick is so late
            self._pass_ticks(before=meta["rx_time"].after(-round_trip))
        if meta.get("users"):
            raise ValueError(
                f"the station serves several users; give this one users={meta['users']}"
            )
        self._answer(require(meta, "message", bytes), meta, heard)

    def _answer(self, message: bytes, meta: Meta, heard: NDArray[Any]) -> None:
        checked_grid(heard, self._link.downlink_subcarriers)
        kind, body = unseal(message)
        if kind == Kind.PROBE:
            noise_variance = require(meta, "noise_variance", float)
            answer = write_answer(self._smoother, sounding_number(meta), heard, noise_variance)
            self.tally.count("probes")
            self.publish("messages", {}, seal(Kind.PROBE_ANSWER, answer))
        elif kind != (Kind.DIGEST if self._wired else Kind.ANNOUNCEMENT):
            raise ValueError(f"unexpected {kind.name}; give both ends the same `feedback`")
        elif kind == Kind.ANNOUNCEMENT:
            self._report(body, meta, heard)
        elif body in self._announcements:
            self._report(self._announcements.pop(body), meta, heard)
        elif self._bursts.put(body, (meta, heard)):
            self.tally.warn("unmatched", "pilots were heard whose announcement never came")

    def _hear_announcement(self, meta: Meta, data: NDArray[Any]) -> None:
        if meta.get("user", 0) != self._identity["user"]:
            return
        announcement = message_bytes(data)
        key = digest(announcement)
        if key in self._bursts:
            self._report(announcement, *self._bursts.pop(key))
        elif self._announcements.put(key, announcement):
            self.tally.warn("unmatched", "an announcement came whose pilots were never heard")

    def _report(self, announcement: bytes, meta: Meta, heard: NDArray[Any]) -> None:
        plan = (
            PilotPlan.from_bytes(self._link, announcement)
            if announcement[:1] == _ONE_SHOT
            else None
        )
        layout = plan or self._loop.layout(announcement)
        if layout and len(heard) < layout.symbols:
            raise ValueError(f"the burst has {len(heard)} symbols and its plan {layout.symbols}")
        pilots: Any = heard[layout.symbol, layout.subcarrier] if layout else []
        if plan:
            report = estimate_gains(plan, pilots).to_bytes()
        else:
            report = self._loop.answer(announcement, pilots)
        self.tally.count("reports")
        if report and self._wired:
            self.publish("reports", self._identity, report)
        elif report:
            self._send_by_air(seal(Kind.REPORT, report))
        if layout:
            self._pass_data(meta, heard[layout.symbols :])

    def _send_by_air(self, message: bytes) -> None:
        self.publish("messages", {}, message)

    def _pass_data(self, meta: Meta, symbols: NDArray[Any]) -> None:
        if len(symbols):
            keys = {key: value for key, value in meta.items() if key != "message"}
            self.publish("data", keys | {"user": self._identity["user"]}, symbols)
