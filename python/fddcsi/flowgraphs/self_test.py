"""The bench self-test's flowgraph and its steps: listen, survey the chains, run the loop."""

import contextlib
import statistics
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from ..blocks.message_block import MessageBlock
from ..blocks.pdu import DeviceTime, read_dict, require
from ..config import LinkFile
from ..config.link_file import FeedbackSettings
from ..ends import user_terminal
from ..radio.chain_survey import ChainSurvey
from ..radio.checks import Observations, judge_chains
from ..waveform import Levels
from .front_end import FrontEnd
from .radio_ends import StationFlowgraph

_POLL = 0.02  # seconds
_CLOCK_INTERVAL = 1.0
_MOST_SURVEYED = 128  # soundings; they give a spread to about 6%
_CALIBRATION_SOUNDINGS = 8
_SENT_IN_VAIN = 100  # soundings of a user in this flowgraph, after which none will be heard
_KEPT = 100_000  # of each kind of reading
_RESTART = 1000  # a larger step in the soundings' numbers is a new run of the user's


class _Listener(MessageBlock):
    """Notes each sounding's number, offset and SNR, and how early each burst was ready."""

    def __init__(self, lead: Callable[[DeviceTime], float]) -> None:
        super().__init__("self_test")
        self.offsets: deque[float] = deque(maxlen=_KEPT)
        self.snrs_db: deque[float] = deque(maxlen=_KEPT)
        self.leads: deque[float] = deque(maxlen=_KEPT)
        self._lead = lead
        self._numbers: dict[int, int] = {}
        self.on_message("soundings", self._take_sounding, _KEPT)
        self.on_message("sent", self._take_burst, _KEPT)

    def _take_sounding(self, pdu: Any) -> None:
        meta = read_dict(pmt.car(pdu))
        step = meta["pdu_num"] - self._numbers.get(meta["user"], meta["pdu_num"])
        self._numbers[meta["user"]] = meta["pdu_num"]
        self.offsets.append(meta["frequency_offset"])
        self.snrs_db.append(meta["snr_db"])
        self.tally.count("lost", step - 1 if 0 < step < _RESTART else 0)
        self.tally.count("heard")

    def _take_burst(self, message: Any) -> None:
        self.leads.append(self._lead(require(read_dict(message), "tx_time", DeviceTime)))


class SelfTest(StationFlowgraph):
    """A station on a splitter. The user runs elsewhere, unless its radio is given too.

    Args:
        soundings: How many the loop runs for.
        patience: Seconds without a sounding after which the user counts as absent.
    """

    def __init__(
        self,
        setup: LinkFile,
        station: FrontEnd,
        user: FrontEnd | None,
        soundings: int,
        patience: float,
    ) -> None:
        loop = replace(setup.loop, self_calibrate=False)
        setup = replace(setup, loop=loop)
        if user:
            setup = replace(setup, loop=replace(loop, users=1), feedback=FeedbackSettings())
        super().__init__(setup, station, receive_only=False, soundings=soundings)
        self._setup, self._patience = setup, patience
        self._user = user and user_terminal(user.link, first_number=0, time_grid=user.time_grid)
        if user:
            user.join(self, self._user, 1, transmits=True)
        station.read_clock()
        self._listener = _Listener(station.lead)
        for port in ("soundings", "sent"):
            self.msg_connect(self.end, port, self._listener, port)
        self._levels: deque[Levels] = deque(maxlen=_KEPT)
        self._seen = Observations()

    def observe(self, say: Callable[[str], None]) -> Observations:
        """Takes the steps that the radio allows, while the flowgraph runs."""
        say("Listening for the user...")
        if self._wait(lambda: self._heard() > 0 and bool(self._levels)):
            say("Measuring each chain...")
            self._survey()
        if self._seen.rx:
            say("Running the loop...")
            calibrated = self._calibrate()
            self._listener.leads.clear()
            self.monitor.open(skip=self.soundings_in_flight())
            if self._wait(self.is_finished) and calibrated:
                self._seen.loop = self.status()
        return self._summed_up()

    def _survey(self) -> None:
        survey = ChainSurvey(self.front_end.link, min(self._wanted, _MOST_SURVEYED))
        self._levels.clear()  # those were partly of the time before the user
        with contextlib.suppress(TimeoutError):  # what was heard until then still tells
            self.end.run_measurement(survey, self._patience)
        self._read_levels()
        self._seen.rx, self._seen.tx = survey.rx(), survey.tx()

    def _calibrate(self) -> bool:
        """The loop runs in any case, since it shows how long the host takes."""
        checks = judge_chains(self._setup, self._summed_up())
        if self._seen.tx is None or any(check.status == "FAIL" for check in checks):
            return False
        try:
            measured = self.end.measure_chains(0.0, _CALIBRATION_SOUNDINGS, self._patience)
        except (ValueError, TimeoutError) as error:
            self._seen.calibration_fault = str(error)
            return False
        self.end.set_calibration(measured)
        return True

    def _wait(self, is_done: Callable[[], bool]) -> bool:
        """False if the soundings stop first."""
        heard, heard_at, sent_then, clock_at = -1, 0.0, 0, 0.0
        while not is_done():
            now, sent = time.monotonic(), self._sent()
            if self._heard() > heard:
                heard, heard_at, sent_then = self._heard(), now, sent
            elif now > heard_at + self._patience or sent > sent_then + _SENT_IN_VAIN:
                return False
            if now > clock_at + _CLOCK_INTERVAL:
                clock_at = now
                self.front_end.read_clock()
            time.sleep(_POLL)
            self._read_levels()
        return True

    def _heard(self) -> int:
        return self._listener.counters()["heard"]

    def _sent(self) -> int:
        return self._user.counters()["sounding_source.bursts"] if self._user else 0

    def _read_levels(self) -> None:
        if levels := self.end.levels():
            self._levels.append(levels)

    def _summed_up(self) -> Observations:
        seen, listener = self._seen, self._listener
        if self._levels:
            seen.levels = Levels(*np.quantile(self._levels, 0.5, axis=0, method="higher"))
        if offsets := listener.offsets.copy():
            seen.frequency_offset = statistics.median(offsets)
        seen.heard, seen.lost = self._heard(), listener.counters()["lost"]
        seen.host_delays = [self._setup.link.turnaround - lead for lead in listener.leads.copy()]
        seen.snrs_db = list(listener.snrs_db.copy())
        seen.counters = self.end.counters()
        return seen
