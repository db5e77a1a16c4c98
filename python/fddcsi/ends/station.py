"""The end with the antenna array."""

import math
from typing import Any

from ..blocks.calibrator import Calibrator, Measurement
from ..blocks.nomp import nomp
from ..blocks.pilot_planner import pilot_planner
from ..blocks.reconstructor import reconstructor
from ..calibration import Calibration, CalibrationSource, resolve_calibration
from ..calibration.measurement import ChainMeasurement
from ..core.link import Link
from ..waveform import pilot_extractor, pilot_generator
from .end import End


class Station(End):
    """The receiving half, which both kinds of station have."""

    def __init__(
        self, name: str, link: Link, transmits: bool, lossless: bool, **nomp_options: Any
    ) -> None:
        super().__init__(name, link.antennas, link.antennas if transmits else 0)
        self._link, self._transmits = link, transmits
        self._extractor = self._add("pilot_extractor", pilot_extractor(link, "uplink", lossless))
        self._nomp = self._add("nomp", nomp(link, lossless=lossless, **nomp_options))
        for antenna in range(link.antennas):
            self.connect((self, antenna), (self._extractor, antenna))
        self._calibrator = None
        if lossless:
            # Nothing may stand between them, since the extractor waits on its listener's queue.
            self.msg_connect(self._extractor, "pdus", self._nomp, "pdus")
        else:
            self._calibrator = self._add("calibrator", Calibrator(link, transmits))
            self.msg_connect(self._extractor, "pdus", self._calibrator, "heard")
            self.msg_connect(self._calibrator, "soundings", self._nomp, "pdus")
        self._expose_output("soundings", self._extractor, "pdus")
        self._expose_output("paths", self._nomp, "pdus")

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
        """The one in force."""
        return self._nomp.calibration

    def set_calibration(self, calibration: CalibrationSource) -> None:
        self._nomp.set_calibration(calibration)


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
        super().__init__(
            "uplink_receiver",
            link,
            transmits=False,
            lossless=lossless,
            calibration=calibration,
            tracking=tracking,
            **options,
        )


class base_station(Station):
    """The station's whole side of the loop: M streams from the radio in, M streams to it out.

    Message outputs: `csi`, `paths`, `soundings` (raw), and `announcements` if wired.
    Message inputs: `async_msgs` from the radio's sink, `data`, and `reports` if wired.
    `time_grid` is `pilot_generator`'s; `tracking` and `options` are `nomp`'s; the rest are
    `pilot_planner`'s. `method="published"` applies to the estimator too.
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
        **options: Any,
    ) -> None:
        if method == "published":
            options["method"] = method
        # While one answer can still be on time, the user may be two turnarounds further on.
        under_way = 2 * (math.ceil(link.turnaround / link.sounding_period) + 1)
        options.setdefault("backlog", min(under_way, 64))
        super().__init__(
            "base_station", link, transmits=True, lossless=False, tracking=tracking, **options
        )
        self._planner = planner = self._add(
            "pilot_planner",
            pilot_planner(
                link,
                pilot_type=pilot_type,
                comb=comb,
                feedback_bits=feedback_bits,
                method=method,
                feedback=feedback,
            ),
        )
        generator = self._add("pilot_generator", pilot_generator(link, time_grid=time_grid))
        rebuilder = self._add("reconstructor", reconstructor(link))
        self.set_calibration(calibration)

        self.msg_connect(self._nomp, "pdus", planner, "paths")
        self.msg_connect(planner, "bursts", generator, "pdus")
        self.msg_connect(planner, "plans", rebuilder, "plans")
        self.msg_connect(self._extractor, "messages", rebuilder, "messages")
        self.msg_connect(self._extractor, "messages", self._calibrator, "heard")
        self.msg_connect(self._calibrator, "bursts", generator, "pdus")
        for antenna in range(link.antennas):
            self.connect((generator, antenna), (self, antenna))
        self._expose_input("async_msgs", generator, "async_msgs")
        self._expose_input("data", planner, "data")
        self._expose_input("reports", rebuilder, "reports")
        self._expose_output("announcements", planner, "announcements")
        self._expose_output("csi", rebuilder, "csi")

    def set_calibration(self, calibration: CalibrationSource) -> None:
        resolved = resolve_calibration(calibration, self._link)
        self._planner.set_calibration(resolved)
        super().set_calibration(resolved)

    def set_pilot_type(self, pilot_type: int) -> None:
        self._planner.set_pilot_type(pilot_type)

    def set_comb(self, comb: int) -> None:
        self._planner.set_comb(comb)

    def set_feedback_bits(self, feedback_bits: int | None) -> None:
        self._planner.set_feedback_bits(feedback_bits)
