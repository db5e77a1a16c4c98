"""The end of the loop: each gain report meets its plan and becomes downlink CSI."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.bounded import BoundedDict
from ..core.link import Link
from ..downlink import GainReport, PilotPlan, reconstruct, report_sounding
from .csi_pdus import FlagCount, verdict_meta
from .envelope import Kind, unseal
from .loop_pdus import message_bytes, sounding_number
from .message_block import MessageBlock
from .pdu import DeviceTime, Meta, require

MAX_WAITING = 256
WIRE_NUMBERS = 1 << 16


class reconstructor(MessageBlock):
    """Publishes a csi PDU for each plan whose report comes, in whichever order the two arrive.

    Inputs: `plans` from the planner; `messages` from the pilot extractor; `reports` by wire.
    Output: `csi`, the channel from the station's TX ports, chains included, to the user.
    """

    def __init__(self, link: Link) -> None:
        super().__init__("reconstructor", outputs=("csi",))
        self._link = link.on_air()
        self._plans: BoundedDict[int, tuple[Meta, bytes]] = BoundedDict(MAX_WAITING)
        self._early_reports: BoundedDict[bytes, int] = BoundedDict(MAX_WAITING)
        self._used_reports: BoundedDict[bytes, None] = BoundedDict(MAX_WAITING)
        self._flags = FlagCount(self.tally, link)
        self.on_pdu("plans", self._take_plan, MAX_WAITING)
        self.on_pdu("messages", self._take_message, MAX_WAITING)
        self.on_pdu("reports", lambda _, data: self._take_report(message_bytes(data)), MAX_WAITING)

    def _take_plan(self, meta: Meta, data: NDArray[Any]) -> None:
        number = sounding_number(meta) % WIRE_NUMBERS
        if self._plans.put(number, (meta, message_bytes(data))):
            self.tally.warn("unanswered", "the user sent no report on a sounding")
        for report in [report for report, early in self._early_reports.items() if early == number]:
            del self._early_reports[report]
            try:
                self._take_report(report)
            except ValueError as error:
                self.tally.warn("invalid", f"dropped a report: {error}")

    def _take_message(self, meta: Meta, data: NDArray[Any]) -> None:
        kind, body = unseal(message_bytes(data))
        if kind == Kind.REPORT:
            self._take_report(body, meta.get("rx_time"))

    def _take_report(self, report: bytes, time: DeviceTime | None = None) -> None:
        number = report_sounding(report)
        if number in self._plans:
            calibrated = "tx_correction" in self._plans[number][0]
            # A bad report raises here, and leaves the plan for a good one.
            meta, channel = self._reconstruct(*self._plans[number], report)
            del self._plans[number]
            self._used_reports.put(report, None)
            self._flags.count(meta["model_mismatch"], calibrated)
            self.publish("csi", meta | ({"report_time": time} if time else {}), channel)
        elif report in self._used_reports:
            self.tally.warn("unmatched", "a report came twice")
        elif self._early_reports.put(report, number):
            self.tally.warn("unmatched", "a report came for no known sounding")

    def _reconstruct(
        self, plan_meta: Meta, announcement: bytes, report: bytes
    ) -> tuple[Meta, NDArray[Any]]:
        plan = PilotPlan.from_bytes(self._link, announcement)
        result = reconstruct(plan, GainReport.from_bytes(plan, report))
        channel = np.asarray(result)
        meta = plan_meta | verdict_meta(result)
        meta |= {"feedback_bytes": len(report), "announcement_bytes": len(announcement)}
        if "tx_correction" in meta:
            channel = channel / require(meta, "tx_correction", np.ndarray).reshape(channel.shape)
            del meta["tx_correction"]
        return meta, channel
