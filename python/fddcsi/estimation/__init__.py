"""Finding the paths in an uplink sounding, and following them from one to the next."""

from ..model import channel_response
from .paths import Paths

__all__ = ["Paths", "channel_response"]
