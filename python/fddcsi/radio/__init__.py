"""Real radios: the set-up of USRPs, and the procedures at the bench."""

import importlib
from typing import Any

from .._moved import MOVED, moved_module
from ..config import LinkFile, load_link_file
from .usrp import set_up_usrp

__all__ = ["LinkFile", "load_link_file", "set_up_usrp"]


def __getattr__(name: str) -> Any:
    """What earlier releases had here."""
    if name == "calibration_panel":
        return importlib.import_module("..", __name__).calibration_panel
    if f"radio.{name}" in MOVED:
        return moved_module(f"radio.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
