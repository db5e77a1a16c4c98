"""Measuring, storing and applying the responses of a station's radio chains."""

from .calibration import Calibration, CalibrationSource, resolve_calibration

__all__ = ["Calibration", "CalibrationSource", "resolve_calibration"]
