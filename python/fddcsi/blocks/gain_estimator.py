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
from .envelope import Kind, digest, seal, unseal
from .loop_pdus import FEEDBACK_ROUTES, checked_grid, message_bytes, sounding_number
from .message_block import MessageBlock
from .pdu import DeviceTime, Meta, read_dict, require

MAX_WAITING = 64


class gain_estimator(MessageBlock):
    """Answers each downlink burst: pilots with a gain report, and a probe with its response.

    Inputs: `bursts` from the pilot extractor; `announcements` if `feedback` is "wired".
    Outputs: `messages` for the sounding source; `reports` if wired; `data`, the symbols that
    followed the pilots.
    `clock` passes from the extractor to the sounding source once the bursts heard before it are
    answered, so that a report rides in the very next sounding.
    Counters: `reports`, `probes`, `unmatched`, `overrun`, `invalid`.
    """

    def __init__(self, link: Link, *, feedback: str = "air") -> None:
        super().__init__("gain_estimator", outputs=("messages", "reports", "data", "clock"))
        self._link = link.on_air()
        self._wired = one_of("feedback", feedback, FEEDBACK_ROUTES) == "wired"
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
            self._pass_ticks(before=meta["rx_time"])
        checked_grid(heard, self._link.downlink_subcarriers)
        kind, body = unseal(require(meta, "message", bytes))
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

    def _hear_announcement(self, _: Meta, data: NDArray[Any]) -> None:
        announcement = message_bytes(data)
        key = digest(announcement)
        if key in self._bursts:
            self._report(announcement, *self._bursts.pop(key))
        elif self._announcements.put(key, announcement):
            self.tally.warn("unmatched", "an announcement came whose pilots were never heard")

    def _report(self, announcement: bytes, meta: Meta, heard: NDArray[Any]) -> None:
        plan = PilotPlan.from_bytes(self._link, announcement)
        if len(heard) < plan.symbols:
            raise ValueError(f"the burst has {len(heard)} symbols and its plan {plan.symbols}")
        report = estimate_gains(plan, heard[plan.symbol, plan.subcarrier]).to_bytes()
        self.tally.count("reports")
        if self._wired:
            self.publish("reports", {}, report)
        else:
            self.publish("messages", {}, seal(Kind.REPORT, report))
        if len(heard) > plan.symbols:
            data_meta = {key: value for key, value in meta.items() if key != "message"}
            self.publish("data", data_meta, heard[plan.symbols :])
