"""The end with the antenna array."""

import math
from typing import Any

from ..blocks.calibrator import Calibrator, Measurement
from ..blocks.loop_station import LoopStation
from ..blocks.multi_user_station import MultiUserStation
from ..blocks.nomp import nomp
from ..blocks.pilot_planner import pilot_planner
from ..blocks.reconstructor import reconstructor
from ..blocks.single_user_station import SingleUserStation
from ..blocks.turns import checked_users
from ..calibration import Calibration, CalibrationSource, resolve_calibration
from ..calibration.measurement import ChainMeasurement
from ..core.checks import one_of, whole_number
from ..core.link import Link
from ..loop.self_calibration import SelfCalibration
from ..waveform import pilot_extractor, pilot_generator
from .end import End

_ITEMS_A_SOUNDING = 2  # itself and a report


class Station(End):
    """The receiving half, which both kinds of station have."""

    _estimator: Any  # the block that finds the paths, and so holds the RX chains

    def __init__(
        self, name: str, link: Link, transmits: bool, lossless: bool = False, users: int = 1
    ) -> None:
        super().__init__(name, link.antennas, link.antennas if transmits else 0)
        self._link, self._transmits = link, transmits
        self._extractor = self._add("pilot_extractor", pilot_extractor(link, "uplink", lossless))
        for antenna in range(link.antennas):
            self.connect((self, antenna), (self._extractor, antenna))
        self._expose_output("soundings", self._extractor, "pdus")
        self._calibrator = None
        # Nothing may stand behind a lossless extractor, which waits on its listener's queue.
        if not lossless:
            self._calibrator = self._add("calibrator", Calibrator(link, transmits, users))
            self.msg_connect(self._extractor, "pdus", self._calibrator, "heard")

    def _add_nomp(self, **options: Any) -> None:
        self._estimator = self._add("nomp", nomp(self._link, **options))
        if self._calibrator is None:
            self.msg_connect(self._extractor, "pdus", self._estimator, "pdus")
        else:
            self.msg_connect(self._calibrator, "soundings", self._estimator, "pdus")
        self._expose_output("paths", self._estimator, "pdus")

    def measure_chains(
        self, reference_angle: float = 0.0, soundings: int = 32, timeout: float = 30.0
    ) -> Calibration:
        """Measures the chains while the flowgraph runs; `set_calibration` applies the result.

        The user's radio is the reference: on a splitter (angle 0), or in a clear line of sight at
        `reference_angle` radians. Raises ValueError naming a dead, noisy or unsteady channel, and
        TimeoutError after `timeout` seconds without progress.
        """
        measurement = ChainMeasurement(self._link, reference_angle, soundings, self._transmits)
        self.run_measurement(measurement, timeout)
        return measurement.result()

    def run_measurement(self, measurement: Measurement, timeout: float = 30.0) -> None:
        """Leaves the loop, and feeds soundings and probes to `measurement` until it is complete."""
        if self._calibrator is None:
            raise ValueError("a lossless receiver cannot measure chains")
        self._calibrator.run(measurement, timeout)

    @property
    def calibration(self) -> Calibration | None:
        """The one in force. With self-calibration it is what has been learnt so far."""
        return self._estimator.calibration

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """A `Calibration`, its file or None. Raises ValueError if it does not fit the link."""
        self._estimator.set_calibration(calibration)


class uplink_receiver(Station):
    """A station that only listens: M streams in; `soundings` (raw) and `paths` out.

    The arguments are those of `nomp`.
    """

    def __init__(
        self,
        link: Link,
        *,
        calibration: CalibrationSource = None,
        tracking: bool = False,
        lossless: bool = False,
        **options: Any,
    ) -> None:
        super().__init__("uplink_receiver", link, transmits=False, lossless=lossless)
        self._add_nomp(calibration=calibration, tracking=tracking, lossless=lossless, **options)


class base_station(Station):
    """The station's whole side of the loop: M streams from the radio in, M streams to it out.

    It runs a `StationLoop`, or for several users a `MultiUserLoop`, and takes their options.

    Message outputs: `csi`, `predictions`, `paths`, `soundings` (raw), `sent`, and `announcements`
    if wired. Message inputs: `async_msgs` from the radio's sink, `data`, and `reports` if wired.

    Args:
        method: "published" runs the paper's algorithm in the one-shot blocks instead: for one
            user, without prediction or self-calibration.
        feedback: "air", or "wired" for announcements and reports on their ports.
        tracking: Follow the paths of the `paths` port from sounding to sounding, as `nomp` does.
        time_grid: Transmit times are rounded up to a multiple of this many samples.
        users: How many may take turns, up to 16. Give each `user_terminal` the same.
        self_calibrate: Learn the chains from the loop itself, starting from `calibration`. Angles
            are then known only up to a common turn, unless a user's direction is given.
        user_angle: That of user 0's strongest path, as for `set_direction`.
    """

    def __init__(
        self,
        link: Link,
        *,
        pilot_type: int = 1,
        comb: int = 4,
        feedback_bits: int | None = None,
        method: str = "enhanced",
        feedback: str = "air",
        calibration: CalibrationSource = None,
        tracking: bool = False,
        time_grid: int = 1,
        users: int = 1,
        self_calibrate: bool = False,
        user_angle: float | None = None,
        **options: Any,
    ) -> None:
        self._published = one_of("method", method, ("enhanced", "published")) == "published"
        if self._published and (users != 1 or self_calibrate):
            raise ValueError("the published method serves one user, and cannot self-calibrate")
        super().__init__("base_station", link, transmits=True, users=checked_users(users))
        # While one answer can still be on time, the user may be two turnarounds further on.
        under_way = 2 * (math.ceil(link.turnaround / link.sounding_period) + 1)
        backlog = whole_number("backlog", options.pop("backlog", min(under_way, 64)), 0, 1 << 16)
        pilots = {"pilot_type": pilot_type, "comb": comb, "feedback_bits": feedback_bits}
        if self._published:
            self._add_nomp(method=method, tracking=tracking, backlog=backlog, **options)
            self._add_one_shot_blocks(method=method, feedback=feedback, **pilots)
        else:
            block = SingleUserStation if users == 1 else MultiUserStation
            backlog = _ITEMS_A_SOUNDING * users * backlog + 1
            loop_options = pilots | {"self_calibrate": self_calibrate}
            self._add_loop(block(link, users, feedback, backlog, tracking, loop_options, options))
        if calibration:
            self.set_calibration(calibration)
        if user_angle is not None:
            if not self_calibrate:
                raise ValueError("user_angle is of use only with self_calibrate=True")
            self._planner.set_direction(user_angle, 0.0, 0)

        generator = self._add("pilot_generator", pilot_generator(link, time_grid=time_grid))
        for antenna in range(link.antennas):
            self.connect((generator, antenna), (self, antenna))
        self.msg_connect(self._extractor, "messages", self._calibrator, "heard")
        self.msg_connect(self._calibrator, "bursts", generator, "pdus")
        self.msg_connect(self._planner, "bursts", generator, "pdus")
        self._expose_input("async_msgs", generator, "async_msgs")
        self._expose_input("data", self._planner, "data")
        for port in ("announcements", "predictions", "sent"):
            self._expose_output(port, self._planner, port)

    def _add_one_shot_blocks(self, **options: Any) -> None:
        self._planner: Any = self._add("pilot_planner", pilot_planner(self._link, **options))
        rebuilder = self._add("reconstructor", reconstructor(self._link))
        self.msg_connect(self._estimator, "pdus", self._planner, "paths")
        self.msg_connect(self._planner, "plans", rebuilder, "plans")
        self.msg_connect(self._calibrator, "messages", rebuilder, "messages")
        self._expose_input("reports", rebuilder, "reports")
        self._expose_output("csi", rebuilder, "csi")

    def _add_loop(self, loop: LoopStation) -> None:
        if isinstance(loop, MultiUserStation):
            self.msg_connect(self._extractor, "clock", self._calibrator, "heard")
            self.msg_connect(self._extractor, "losses", loop, "losses")
        self._estimator = self._planner = loop
        self._parts.update(
            nomp=loop, pilot_planner=loop.planning, reconstructor=loop.reporting, users=loop.joining
        )
        for port in ("soundings", "messages", "clock"):
            self.msg_connect(self._calibrator, port, loop, "heard")
        self._expose_input("reports", loop, "reports")
        for port in ("paths", "csi"):
            self._expose_output(port, loop, port)

    @property
    def self_calibration(self) -> SelfCalibration | None:
        """How the learning of the chains stands now, or None without `self_calibrate`."""
        return None if self._published else self._planner.self_calibration

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """Raises ValueError, and changes nothing, if it does not fit the link."""
        resolved = resolve_calibration(calibration, self._link)
        self._planner.set_calibration(resolved)
        if self._published:
            super().set_calibration(resolved)

    def set_direction(self, angle: float, elevation: float = 0.0, user: int = 0) -> None:
        """Tells self-calibration from where a user's strongest path arrives now, in radians.

        That makes all angles true. A bad value is logged, and changes nothing.
        """
        try:
            if self._published:
                raise ValueError("the published method cannot self-calibrate")
            self._planner.set_direction(angle, elevation, user)
        except ValueError as error:
            self._planner.tally.warn("refused", f"ignored the direction: {error}")

    def set_pilot_type(self, pilot_type: int) -> None:
        """Acts from the next burst. Like each setter below, it logs a bad value and ignores it."""
        self._planner.set_pilot_type(pilot_type)

    def set_comb(self, comb: int) -> None:
        """One tone in this many carries a pilot."""
        self._planner.set_comb(comb)

    def set_feedback_bits(self, feedback_bits: int | None) -> None:
        """None or 0 is no budget. Less than the least budget, 16 bits, gives the least."""
        self._planner.set_feedback_bits(feedback_bits)
