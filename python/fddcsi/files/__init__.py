"""Reading users' files and creating ours."""

from .measurement import Measurement, read_measurement

__all__ = ["Measurement", "read_measurement"]
