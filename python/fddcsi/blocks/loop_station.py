"""What the station's block does for any number of users: the shell around its loop."""

import math
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from ..calibration import Calibration
from ..core.bounded import BoundedDict
from ..core.checks import finite_number, one_of, whole_number
from ..core.cores import available_cores
from ..core.link import Link
from ..downlink import Reconstruction
from ..loop.self_calibration import SelfCalibration
from ..precoding.frames import Symbols, precode
from ..waveform import pilot_delays
from .csi_pdus import FlagCount, verdict_meta
from .downlink_bursts import WaitingData, pilot_symbols
from .envelope import Kind, unseal
from .frame_pdus import UserCsi, checksum, left_out, user_beams
from .loop_pdus import FEEDBACK_ROUTES, checked_sounding, message_bytes, user_number
from .message_block import MessageBlock, Tally
from .path_finding import PathFinding
from .pdu import DeviceTime, Meta, read_dict, read_pdu, require, to_pmt
from .reconstructor import MAX_WAITING
from .roster import Roster, Verdict
from .settings import PilotSettings
from .turns import MAX_USERS

_PAUSE_AT_CLOCK_RESET = 3600.0  # seconds: long enough for nothing to be predicted across it


class Sounding(NamedTuple):
    user: int
    time: float  # of its pilots, in the loop's seconds
    meta: Meta
    channel: NDArray[np.complex64]


class LoopStation(MessageBlock, PilotSettings):
    """Inputs: `heard`, all that the extractor publishes, in order; `data`; `reports` by wire.

    Outputs: `bursts`, `paths`, `csi`, `predictions`, `sent`, and `announcements` if wired.
    `options` are the estimator's, and `loop_options` the rest of the loop's.
    """

    loop_type: Any

    def __init__(
        self,
        link: Link,
        users: int,
        feedback: str,
        backlog: int,
        tracking: bool,
        loop_options: dict[str, Any],
        options: dict[str, Any],
    ) -> None:
        ports = "bursts", "paths", "csi", "predictions", "sent", "announcements"
        super().__init__("base_station", outputs=ports)
        self._link = link = link.on_air()
        self._users = users
        self._loop = self.loop_type(link, **loop_options, **options)
        self._self_calibrates = self._relative_angles = bool(loop_options["self_calibrate"])
        self._pool = ThreadPoolExecutor(available_cores(), "fddcsi-station")
        self._paths = PathFinding(self, self._pool, link, tracking, **options)
        self._wired = one_of("feedback", feedback, FEEDBACK_ROUTES) == "wired"
        # Each stage counts under the name of the block that does it alone.
        self.planning, self.reporting = Tally("base_station"), Tally("base_station")
        self.joining = Tally("base_station")
        self._lock = threading.RLock()  # the loop is not thread-safe, and setters come from others
        self._roster = Roster(link)
        self._data = WaitingData(link.downlink, self.planning)
        self._flags = [FlagCount(self.reporting, link) for _ in range(users)]
        self._awaited: list[BoundedDict[int, tuple[Future[Meta], Meta]]] = [
            BoundedDict(MAX_WAITING) for _ in range(users)
        ]
        self._newest: dict[int, tuple[Meta, Reconstruction]] = {}
        self._origin: DeviceTime | None = None
        self._latest = 0.0
        self._pilots_middle = self._middle_of(1)
        self.on_message("heard", self._take_heard, backlog)
        self.on_pdu("data", self._data.take)
        self.on_pdu("reports", self._take_wired_report, MAX_WAITING)

    @property
    def calibration(self) -> Calibration | None:
        with self._lock:
            self._settle()
            return self._loop.calibration

    @property
    def self_calibration(self) -> SelfCalibration | None:
        with self._lock:
            self._settle()
            return self._loop.self_calibration

    def set_calibration(self, calibration: Calibration | None) -> None:
        with self._lock:
            self._settle()
            self._loop.set_calibration(calibration)
            self._follow_calibration()

    def set_direction(self, angle: float, elevation: float, user: int) -> None:
        user = whole_number("user", user, 0, self._users - 1)
        with self._lock:
            self._settle()
            if self._users == 1:
                self._loop.set_direction(angle, elevation)
            else:
                self._loop.set_direction(user, angle, elevation)

    def _follow_calibration(self) -> None:
        self._paths.set_calibration(self._loop.calibration)
        learning = self._loop.self_calibration
        self._relative_angles = learning is not None and not learning.absolute_angles

    def _apply(self, name: str, value: Any) -> None:
        with self._lock:
            self._settle()
            setattr(self._loop, name, value)

    def _settle(self) -> None:
        """Waits for any work on the loop by other threads."""

    def _finish(self, done: Any) -> None:
        self.drain("heard")
        with self._lock:
            self._settle()
            self._paths.finish()
        super()._finish(done)

    def _hear(self, sounding: Sounding) -> None:
        raise NotImplementedError

    def _tick(self, tick: Meta) -> None:
        raise NotImplementedError

    def _take_report(self, user: int, report: bytes, meta: Meta) -> None:
        raise NotImplementedError

    def _reconstruct(self, user: int, sounding: int) -> Reconstruction:
        raise NotImplementedError

    def _predict(self, user: int, time: float) -> Reconstruction:
        raise NotImplementedError

    def _is_in_turn(self, user: int, meta: Meta) -> bool:
        return True

    def _middle_of(self, pilot_symbols: int) -> float:
        """Seconds from a burst's start to the middle of its pilots."""
        return float(pilot_delays(self._link, "downlink", max(pilot_symbols, 1)).mean())

    def _seconds(self, moment: DeviceTime) -> float:
        """The loop's time, which never runs backwards."""
        self._origin = self._origin or moment
        if moment.since(self._origin) < self._latest - 2 * self._link.sounding_period:
            self._origin = moment.after(-self._latest - _PAUSE_AT_CLOCK_RESET)
        seconds = moment.since(self._origin)
        if not math.isfinite(seconds):
            raise ValueError("rx_time is not finite")
        self._latest = max(self._latest, seconds)
        return seconds

    def _take_heard(self, message: Any) -> None:
        self.drain("data")
        self.drain("reports")
        with self._lock:
            if not (pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))):
                self._tick(read_dict(message))
                return
            meta, data = read_pdu(message)
            if data.dtype != np.uint8:
                self._take_sounding(meta, checked_sounding(self._link, data))
                return
            kind, body = unseal(message_bytes(data))
            if kind == Kind.REPORT:
                self._take_holders_report(meta, body)

    def _take_wired_report(self, meta: Meta, data: NDArray[Any]) -> None:
        with self._lock:
            self._take_holders_report(meta, message_bytes(data))

    def _take_holders_report(self, meta: Meta, report: bytes) -> None:
        user = user_number(meta, self._users)
        if "sender" not in meta or self._roster.holds(user, require(meta, "sender", int)):
            self._take_report(user, report, meta)
        else:
            self.reporting.warn("unmatched", f"a report came from a radio that is not user {user}")

    def _take_sounding(self, meta: Meta, channel: NDArray[np.complex64]) -> None:
        user = user_number(meta, MAX_USERS)
        time = self._seconds(require(meta, "rx_time", DeviceTime))
        time += finite_number("pilot_delay", meta.get("pilot_delay", 0.0))
        if meta.get("collided") is True:
            self.joining.warn("collisions", f"another radio sent at the same time as user {user}")
        if user >= self._users or not self._is_in_turn(user, meta):
            self.joining.warn(
                "out_of_turn", f"user {user} sent out of turn; give it users={self._users}"
            )
            return
        verdict = self._roster.hear(user, require(meta, "sender", int), time)
        if verdict is Verdict.DUPLICATE:
            self.joining.warn("duplicates", f"two radios call themselves user {user}")
        if verdict in (Verdict.DUPLICATE, Verdict.WAITING):
            return
        if verdict is Verdict.JOINED:
            self.joining.count("joined")
        elif verdict is Verdict.RESTARTED:
            self.joining.count("restarted")
            self._forget(user)
        self._hear(Sounding(user, time, meta, channel))

    def _forget(self, user: int) -> None:
        self._awaited[user].clear()
        self._newest.pop(user, None)
        self._paths.forget(user)

    def _find_paths(self, sounding: Sounding) -> "Future[Meta]":
        meta = sounding.meta | {"user": sounding.user, "relative_angles": self._relative_angles}
        return self._paths.start(sounding.user, meta, sounding.channel)

    def _await_report(
        self, user: int, number: int, paths: "Future[Meta]", burst: Meta, announcement: bytes
    ) -> None:
        meta = {
            "burst_num": burst["pdu_num"],
            "tx_time": burst["tx_time"],
            "csi_time": burst["tx_time"].after(self._pilots_middle),
            "announcement_bytes": len(announcement),
        }
        if self._awaited[user].put(number, (paths, meta)):
            self.reporting.warn("unanswered", f"user {user} sent no report on a sounding")

    def _publish_csi(self, user: int, number: int | None, report: bytes, came: Meta) -> None:
        """`number` is that of the sounding which the loop found the report to answer."""
        if number is None or number not in self._awaited[user]:
            self.reporting.count("unmatched")
            return
        paths, meta = self._awaited[user].pop(number)
        csi = self._reconstruct(user, number)
        meta = paths.result() | meta | verdict_meta(csi)
        meta |= {"feedback_bytes": len(report), "checksum": checksum(csi)}
        if "rx_time" in came:
            meta["report_time"] = came["rx_time"]
        self._newest[user] = meta, csi
        calibrated = self._self_calibrates or self._paths.calibration is not None
        self._flags[user].count(meta["model_mismatch"], calibrated)
        self.publish("csi", meta, np.asarray(csi))

    def _send(self, burst: Meta, time: float, plan: Any, served: list[int]) -> None:
        """`time` is the burst's start, in the loop's seconds."""
        weights = pilot_symbols(self._link.downlink, plan)
        served = [user for user in served if user in self._newest]
        if self._data:
            meta, frame = self._data.popleft()
            try:
                self._beam_afresh(meta, frame, time, plan.symbols, served)
                weights = np.concatenate([weights, frame])
            except ValueError as error:  # the pilots must leave all the same
                self.planning.warn("invalid", f"dropped a frame of data: {error}")
        self.planning.count("planned")
        self.publish("bursts", burst, weights)
        # A plan needs its pilots' moment before it knows how many they are, which seldom changes.
        self._pilots_middle = self._middle_of(plan.symbols)
        self._follow_calibration()
        sent = {"pdu_num": burst["pdu_num"], "tx_time": burst["tx_time"]}
        self.message_port_pub(pmt.intern("sent"), to_pmt(sent))
        if not pmt.is_null(self.message_subscribers(pmt.intern("predictions"))):
            for user in served:
                csi = self._predict(user, time + self._pilots_middle)
                meta = sent | verdict_meta(csi) | {"user": user}
                self.publish("predictions", meta, np.asarray(csi))

    def _beam_afresh(
        self, meta: Meta, frame: Symbols, time: float, pilots: int, served: list[int]
    ) -> None:
        """Overwrites a precoder's frame, but not the copy without CSI that may follow it."""
        if "symbols" not in meta or (self._users == 1 and not served):
            return
        link, users = self._link, self._users
        if meta.get("users") != users:
            raise ValueError(f"give the precoder users={users}, as the station has")
        middle = time + self._middle_of(2 * pilots + len(frame))
        known = {}
        for user in served:
            keys, csi = self._newest[user]
            if meta.get("predict"):
                csi = self._predict(user, middle)
            known[user] = UserCsi.read(keys | verdict_meta(csi), np.asarray(csi))
        beams = user_beams(link.downlink, users, known, meta.get("downlink_snr_db"))
        self.planning.count("left_out", left_out(beams))
        symbols = require(meta, "symbols", np.ndarray).reshape(users, -1)
        fresh = precode(link.downlink, beams, symbols)
        frame[: len(fresh)] = fresh
