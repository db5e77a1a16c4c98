"""Real radios: the link file that both hosts share, and the set-up of USRPs."""

from .guide import calibration_panel
from .link_file import LinkFile, load_link_file
from .usrp import set_up_usrp

__all__ = ["LinkFile", "calibration_panel", "load_link_file", "set_up_usrp"]
