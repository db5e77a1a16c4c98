"""Scoring the loop on channels that are known."""

from .split_band import METHODS, NO_FEEDBACK, Bands, Score, evaluate, split_bands

__all__ = ["METHODS", "NO_FEEDBACK", "Bands", "Score", "evaluate", "split_bands"]
