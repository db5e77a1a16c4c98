"""The calibration procedure as a dialogue with whoever stands at the radio."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..calibration import Calibration
from ..config.settings import RadioSettings
from ..core.link import SPEED_OF_LIGHT, Link
from ..files.text import FilePath

_STOP_USER = "Stop the user. The station sends nothing while it hears no soundings."
_SPLITTER = (
    "Take the antennas off, and join their cables' ends to the outputs of one splitter.",
    "Join the splitter's input to the user through at least 30 dB of attenuation.",
)
_COMBINER = (
    "If RX and TX have arrays of their own, use two splitters, each with its attenuator: "
    "user TX to the station's RX cables, and the station's TX cables to user RX."
)
_LINE_OF_SIGHT = (
    "Put the user's antenna {degrees:g}° from broadside (positive is towards channel 0), level "
    "with the array and at least {distance:.1f} m away.",
    "Keep the line of sight clear and reflectors far off, and let nothing move.",
)
_BACK_TO_ANTENNAS = (
    _STOP_USER,
    "Put the antennas on the same cables, each channel on the element of its number.",
    "Take the user's attenuator off, fit its antenna and start it again.",
)


class Dialogue(Protocol):
    attended: bool
    """Someone is there to put a fault right."""

    def say(self, text: str) -> None: ...

    def ask(self, text: str) -> None:
        """Returns once what `text` asks for has been done."""


class CalibrationGuide:
    """Calibrates a running `base_station` or `uplink_receiver`.

    Args:
        device: The identity that `set_up_usrp` returned.
        angle: Where the user stands in a line of sight, in radians; None for a splitter.
    """

    def __init__(
        self,
        station: Any,
        link: Link,
        radio: RadioSettings,
        device: str,
        angle: float | None = None,
        soundings: int = 16,
    ) -> None:
        self._station, self._link, self.radio, self._device = station, link, radio, device
        self._soundings = soundings
        self.angle = angle

    def read(self, path: FilePath) -> Calibration:
        """Raises ValueError if the stored calibration is for another set-up."""
        return load_for_setup(path, self._link, self.radio, self._device)

    @property
    def phase_warning(self) -> str:
        return phase_warning(self.radio)

    @property
    def self_calibrates(self) -> bool:
        return getattr(self._station, "self_calibration", None) is not None

    def load(self, path: FilePath) -> None:
        self._station.set_calibration(self.read(path))

    def note_gains(self, rx_gain_db: float | None, tx_gain_db: float | None) -> str:
        """Takes note of the station's new gains. Warns if they outdate the calibration."""
        self.radio = self.radio.with_gains(rx_gain_db, tx_gain_db)
        if self._station.calibration is None or self.is_calibrated or self.self_calibrates:
            return ""
        return "A chain's phase changes with its gain: calibrate again, or put the gain back."

    @property
    def is_calibrated(self) -> bool:
        """The station has a calibration, and it is for the gains in force."""
        if (calibration := self._station.calibration) is None:
            return False
        try:
            calibration.require_setup(self._link, self.radio.rx_gain_db, self.radio.tx_gain_db)
        except ValueError:
            return False
        return True

    def labelled(self, calibration: Calibration) -> Calibration:
        """With the gains and the device that it holds for."""
        return replace(
            calibration,
            rx_gain_db=self.radio.rx_gain_db,
            tx_gain_db=None if calibration.tx is None else self.radio.tx_gain_db,
            device=self._device,
        )

    def ask_for_reference(self, dialogue: Dialogue) -> None:
        steps = [*_SPLITTER, _COMBINER]
        if self.angle is not None:
            place = {"degrees": math.degrees(self.angle), "distance": _far_field(self._link)}
            steps = [step.format(**place) for step in _LINE_OF_SIGHT]
        start = "Start the user (fddcsi user) with the same link file."
        dialogue.ask(_numbered("Set up the reference:", _STOP_USER, *steps, start))

    def ask_for_antennas(self, dialogue: Dialogue) -> None:
        if self.angle is None:
            heading = "Leave the station running, and swap to the antennas:"
            dialogue.ask(_numbered(heading, *_BACK_TO_ANTENNAS))
        else:
            dialogue.ask("Leave the station running, and put the user where you want to measure.")

    def calibrate(self, dialogue: Dialogue) -> Calibration:
        calibration = self.measure_twice(dialogue)
        self._station.set_calibration(calibration)
        return calibration

    def measure_twice(self, dialogue: Dialogue) -> Calibration:
        """The second measurement checks the first. A fault is tried again if someone attends."""
        while True:
            try:
                calibration = self._measure(dialogue, "Measuring the chains")
                if moved := calibration.changes(
                    self._measure(dialogue, "Measuring again to check")
                ):
                    raise ValueError(
                        f"two measurements in a row differ: {'; '.join(moved)}. Tighten the "
                        "connectors, let the radio warm up, or take out attenuation"
                    )
            except (ValueError, TimeoutError) as error:
                if not dialogue.attended:
                    raise
                dialogue.ask(f"That failed: {error}.\nPut it right, and it is tried again.")
            else:
                dialogue.say("The two measurements agree.")
                return calibration

    def _measure(self, dialogue: Dialogue, activity: str) -> Calibration:
        dialogue.say(f"{activity} over {self._soundings} soundings...")
        clipped_before = self._clipped()
        try:
            measured: Calibration = self._station.measure_chains(self.angle or 0.0, self._soundings)
        except ValueError:
            self._refuse_clipping(clipped_before)  # it explains whatever else went wrong
            raise
        self._refuse_clipping(clipped_before)
        return self.labelled(_on_splitter(measured, self._link) if self.angle is None else measured)

    def _clipped(self) -> int:
        return self._station.counters()["pilot_extractor.clipped"]

    def _refuse_clipping(self, before: int) -> None:
        if self._clipped() > before:
            raise ValueError("the soundings clip the station's receiver: add attenuation")


def load_for_setup(
    path: FilePath, link: Link, radio: RadioSettings, device: str | None = None
) -> Calibration:
    calibration = Calibration.load(path)
    try:
        calibration.require_setup(link, radio.rx_gain_db, radio.tx_gain_db, device)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return calibration


def phase_warning(radio: RadioSettings) -> str:
    """Empty if a stored calibration can be trusted on this kind of device."""
    if radio.phases_repeat:
        return ""
    needs = radio.needs_for_repeatable_phases
    return (
        f"Warning: the {radio.kind.label} can start each run with new phases, which no file "
        "foresees. Calibrate in the run itself, as fddcsi station --calibrate does"
        + (f", or give it {needs}." if needs else ".")
    )


def _on_splitter(measured: Calibration, link: Link) -> Calibration:
    """It was taken for a wave from broadside, which reaches elements further forward earlier."""
    lead = link.array.positions[:, 2] / SPEED_OF_LIGHT
    up, down = (
        np.exp(2j * np.pi * np.outer(band.carrier + band.offsets, lead))
        for band in (link.uplink, link.downlink)
    )
    tx = None if measured.tx is None else measured.tx * down
    return replace(measured, rx=measured.rx * up, tx=tx)


def _far_field(link: Link) -> float:
    """From here on, the wave's curvature is under 3° at the ends of the array."""
    aperture = float(np.linalg.norm(np.ptp(link.array.positions, axis=0)))
    wavelength = SPEED_OF_LIGHT / max(link.uplink_carrier, link.downlink_carrier)
    return max(15 * aperture**2 / wavelength, 10 * wavelength)


def _numbered(heading: str, *steps: str) -> str:
    return "\n".join([heading, *(f"  {n}. {step}" for n, step in enumerate(steps, 1))])
