"""Finding the paths in an uplink sounding, and following them from one to the next."""

from ..core.model import channel_response
from .estimator import PathEstimator, PathTracker
from .options import EstimatorOptions
from .paths import Paths

__all__ = ["EstimatorOptions", "PathEstimator", "PathTracker", "Paths", "channel_response"]
