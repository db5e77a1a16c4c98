"""The station's block for one user, whose every sounding it answers."""

from ..downlink import Reconstruction
from ..loop import StationLoop
from .downlink_bursts import announce
from .loop_pdus import reply_meta
from .loop_station import LoopStation, Sounding
from .pdu import Meta


class SingleUserStation(LoopStation):
    loop_type = StationLoop

    def _hear(self, sounding: Sounding) -> None:
        burst = reply_meta(self._link, sounding.meta)
        start = self._seconds(sounding.meta["rx_time"]) + self._link.turnaround
        plan = self._loop.plan(
            sounding.channel,
            time=sounding.time,
            sounding=burst["pdu_num"],
            pilot_time=start + self._pilots_middle,
        )
        announcement = plan.to_bytes()
        burst["message"] = announce(self, self._wired, announcement)
        if plan.control_weights is not None:
            burst["control_weights"] = plan.control_weights
        self._send(burst, start, plan, [0])
        self._await_report(0, burst["pdu_num"], self._find_paths(sounding), burst, announcement)

    def _take_report(self, user: int, report: bytes, meta: Meta) -> None:
        number = self._loop.take_report(report)
        self._publish_csi(user, number, report, meta)

    def _reconstruct(self, user: int, sounding: int) -> Reconstruction:
        return self._loop.reconstruct(sounding)

    def _predict(self, user: int, time: float) -> Reconstruction:
        return self._loop.predict(time)
