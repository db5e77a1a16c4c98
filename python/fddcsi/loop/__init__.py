"""The two ends of a link that remembers: they follow a channel, and predict it."""

from .multi_user import MultiUserLoop, SharedPlan
from .self_calibration import SelfCalibration
from .station import LoopPlan, StationLoop
from .user import UserLoop

__all__ = ["LoopPlan", "MultiUserLoop", "SelfCalibration", "SharedPlan", "StationLoop", "UserLoop"]
