"""The responses of the station's radio chains, as the loop applies them."""

from __future__ import annotations

from ..calibration import CalibrationSource, resolve_calibration
from ..calibration.calibration import inverse
from ..core.link import Link
from .basis import Samples


class Chains:
    """Attributes:
    undo_rx, undo_tx: [subcarrier, antenna] factors, or None for an ideal array. New values are
        new arrays, so a plan can keep the ones it was made with.
    """

    def __init__(self, link: Link, self_calibrate: bool) -> None:
        self._link = link
        self.learner = None
        self.set(None)

    def set(self, source: CalibrationSource) -> None:
        calibration = resolve_calibration(source, self._link)
        if calibration and calibration.tx is None:
            raise ValueError("the calibration has no TX chains: it is for a receive-only station")
        self.calibration = calibration
        self.undo_rx: Samples | None = inverse(calibration.rx) if calibration else None
        self.undo_tx: Samples | None = inverse(calibration.tx) if calibration else None
