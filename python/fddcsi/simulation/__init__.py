"""A multipath array channel, and radios that behave like USRPs, for runs without hardware."""

from .channel import fdd_channel, simulated_station_radio, simulated_user_radio
from .impairments import Impairments
from .scenes import FixedScene, MovingScene, RandomScene, Scene, TruePaths

__all__ = [
    "FixedScene",
    "Impairments",
    "MovingScene",
    "RandomScene",
    "Scene",
    "TruePaths",
    "fdd_channel",
    "simulated_station_radio",
    "simulated_user_radio",
]
