"""Qt panels joined to the procedures that they drive. Qt is imported only when one is made."""

from typing import Any

from ..config.settings import RadioSettings
from ..core.link import Link
from ..radio.guide import CalibrationGuide


def calibration_panel(
    link: Link, station: Any, radio: RadioSettings, device: str, calibration: str = ""
) -> Any:
    """A Qt widget that guides the calibration of a running station, and saves and checks files.

    Args:
        radio: The `station` of a link file.
        device: The identity that `set_up_usrp` returned.
        calibration: A stored one to start with. ValueError if it is for another set-up.
    """
    from ..view.calibration_panel import CalibrationPanel

    return CalibrationPanel(CalibrationGuide(station, link, radio, device), calibration)
