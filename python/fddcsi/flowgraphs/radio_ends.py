"""The station's and the user's flowgraphs, without a screen."""

import math
import time
from dataclasses import asdict
from typing import Any

from gnuradio import gr

from ..blocks.pdu import DeviceTime
from ..config.link_file import FeedbackSettings, LinkFile
from ..config.settings import RadioSettings
from ..ends import base_station, uplink_receiver, user_terminal
from ..files.text import FilePath
from ..recording import csi_log, sigmf_sink
from .front_end import FrontEnd
from .monitor import Monitor

Status = dict[str, Any]

_ZEROMQ_POLL_MS = 100
_LAST_REPORT_PATIENCE = 5.0  # seconds, should the user fall silent right after the last sounding
_LOG_PATIENCE = 2.0


class EndFlowgraph(gr.top_block):
    """An end's hier block between the source and the sink of its radio."""

    def __init__(
        self, front_end: FrontEnd, end: Any, channels: int, transmitter: str | None
    ) -> None:
        gr.top_block.__init__(self, "fddcsi")
        self.handle_sigint = False  # or wait() would swallow Ctrl-C
        self.front_end, self.end = front_end, end
        self._channels, self._transmitter = channels, transmitter
        self._files: list[Any] = []
        self.recording: sigmf_sink | None = None
        front_end.join(self, end, channels, transmits=bool(transmitter))

    def record(self, path: FilePath, direction: str, overwrite: bool) -> sigmf_sink:
        # A USRP's samples have 16 bits, so floats would only double the disk's load.
        sink = sigmf_sink(self.front_end.link, path, direction, "ci16", overwrite=overwrite)
        self.recording = sink
        self._files.append(sink)
        for channel in range(self._channels):
            self.connect(self.front_end.received(channel), (sink, channel))
        return sink

    def check_files(self) -> None:
        """Raises the OSError, such as a full disk, that ended a recording or a log."""
        for block in self._files:
            if block.error:
                raise block.error

    def is_finished(self) -> bool:
        raise NotImplementedError

    def own_radio(self, setup: LinkFile) -> RadioSettings:
        raise NotImplementedError

    def status(self) -> Status:
        counters = self.end.counters()
        return {
            "heard": counters["pilot_extractor.bursts"],
            "late": counters[f"{self._transmitter}.late"],
            "underflows": counters[f"{self._transmitter}.underflows"],
            # gr-uhd's own messages about overflows are too sparse to count them by.
            "overflows": counters["pilot_extractor.overflows"],
            "clipped": counters["pilot_extractor.clipped"],
        }

    def shut_down(self) -> None:
        self.stop()
        self.wait()

    def _wire(self, feedback: FeedbackSettings, sent: str, received: str, listen: bool) -> None:
        """Publishers never block on an absent peer, and subscribers find a restarted one."""
        from gnuradio import zeromq

        try:
            publisher = zeromq.pub_msg_sink(getattr(feedback, sent), _ZEROMQ_POLL_MS, listen)
            subscriber = zeromq.sub_msg_source(getattr(feedback, received), _ZEROMQ_POLL_MS, listen)
        except RuntimeError as error:
            raise OSError(
                f"cannot use {feedback.announcements} and {feedback.reports} for feedback "
                f"({error}); they must be free ports at an IP address of the station's host"
            ) from None
        self.msg_connect(self.end, sent, publisher, "in")
        self.msg_connect(subscriber, "out", self.end, received)


class StationFlowgraph(EndFlowgraph):
    """Soundings count, and are logged, from `monitor.open()` on."""

    def __init__(
        self, setup: LinkFile, front_end: FrontEnd, receive_only: bool, soundings: int = 0
    ) -> None:
        link, route = front_end.link, _route(setup)
        end: Any
        if receive_only:
            options = setup.loop.estimator_options
            end = uplink_receiver(
                link, tracking=setup.loop.tracking, method=setup.loop.method, **options
            )
        else:
            options = {key: value for key, value in asdict(setup.loop).items() if value is not None}
            end = base_station(link, feedback=route, time_grid=front_end.time_grid, **options)
        super().__init__(front_end, end, link.antennas, None if receive_only else "pilot_generator")
        if route == "wired" and not receive_only:
            self._wire(setup.feedback, "announcements", "reports", listen=True)
        self._results = ("paths",) if receive_only else ("paths", "csi")
        self._wanted, self._users = soundings, setup.loop.users
        self._give_up_at = math.inf
        self._log: csi_log | None = None
        self.monitor = Monitor(soundings)
        for port in ("soundings", *self._results):
            self.msg_connect(end, port, self.monitor, port)

    def own_radio(self, setup: LinkFile) -> RadioSettings:
        return setup.station

    def end_of_calibration(self, time: DeviceTime) -> None:
        if self.recording:
            self.recording.mark(None, time)

    def log(self, path: FilePath, overwrite: bool) -> None:
        self._log = csi_log(self.front_end.link, path, overwrite, with_csi="csi" in self._results)
        self._files.append(self._log)
        for port in self._results:
            self.msg_connect(self.monitor, port, self._log, port)

    def log_truth(self, path: FilePath, overwrite: bool) -> None:
        """Only a simulated radio has one."""
        log = csi_log(self.front_end.link, path, overwrite, max_paths=1)
        self._files.append(log)
        self.msg_connect(self.front_end.source, "truth", log, "csi")

    def soundings_in_flight(self) -> int:
        """How many soundings can pass between the user's sending one and its CSI."""
        link = self.front_end.link
        return self._users * (2 + 2 * math.ceil(link.turnaround / link.sounding_period))

    def is_finished(self) -> bool:
        counts = self.monitor.counters()
        if not 0 < self._wanted <= counts["soundings"]:
            return False
        self._give_up_at = min(self._give_up_at, time.monotonic() + _LAST_REPORT_PATIENCE)
        return (
            all(counts[port] >= self._wanted for port in self._results)
            or counts["later"] > 4 * self.soundings_in_flight()
            or time.monotonic() > self._give_up_at
        )

    def status(self) -> Status:
        counts = self.monitor.counters()
        return {
            "soundings": counts["soundings"],
            "completed": counts[self._results[-1]],
            **super().status(),
            "model_mismatch": counts["model_mismatch"],
            **self.monitor.medians(),
            **({"users": self._status_of_users()} if self._users > 1 else {}),
        }

    def _status_of_users(self) -> dict[int, Status]:
        counts = self.monitor.counters()
        return {
            user: {
                "soundings": counts[f"soundings.{user}"],
                "completed": counts[f"csi.{user}"],
                **self.monitor.medians(user),
            }
            for user in range(self._users)
        }

    def shut_down(self) -> None:
        """Whatever was counted is in the log."""
        self.monitor.close()
        deadline = time.monotonic() + _LOG_PATIENCE
        try:
            while self._log_lags() and time.monotonic() < deadline:
                time.sleep(0.01)
        finally:
            super().shut_down()

    def _log_lags(self) -> bool:
        if self._log is None or self._log.error:
            return False
        logged, passed = self._log.counters(), self.monitor.counters()
        return any(logged[port] < passed[port] for port in self._results)


class UserFlowgraph(EndFlowgraph):
    def __init__(
        self, setup: LinkFile, front_end: FrontEnd, soundings: int = 0, user: int = 0
    ) -> None:
        route, users, self._user = _route(setup), setup.loop.users, user
        end = user_terminal(
            front_end.link, feedback=route, time_grid=front_end.time_grid, user=user, users=users
        )
        super().__init__(front_end, end, 1, "sounding_source")
        if route == "wired":
            self._wire(setup.feedback, "reports", "announcements", listen=False)
        self._wanted = soundings

    def own_radio(self, setup: LinkFile) -> RadioSettings:
        return setup.radio_of(self._user)

    def is_finished(self) -> bool:
        return 0 < self._wanted <= self.status()["soundings"]

    def status(self) -> Status:
        counters = self.end.counters()
        return {
            "soundings": counters["sounding_source.bursts"],
            "completed": counters["gain_estimator.reports"] + counters["gain_estimator.probes"],
            **super().status(),
        }


def _route(setup: LinkFile) -> str:
    return "air" if setup.feedback.route == "air" else "wired"
