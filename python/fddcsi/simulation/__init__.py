"""A multipath array channel, and radios that behave like USRPs, for runs without hardware."""

from .channel import fdd_channel, simulated_station_radio, simulated_user_radio
from .impairments import Impairments
from .mobile_scenes import ClusterScene, MobileScene, MovingScene, RayScene
from .scenes import FixedScene, RandomScene, Scene, TruePaths

__all__ = [
    "ClusterScene",
    "FixedScene",
    "Impairments",
    "MobileScene",
    "MovingScene",
    "RandomScene",
    "RayScene",
    "Scene",
    "TruePaths",
    "fdd_channel",
    "simulated_station_radio",
    "simulated_user_radio",
]
