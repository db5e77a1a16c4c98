"""Scoring the loop on channels that are known."""

from .one_sounding import LoopResult, run_loop
from .split_band import METHODS, NO_FEEDBACK, Bands, Score, evaluate, split_bands

__all__ = [
    "METHODS",
    "NO_FEEDBACK",
    "Bands",
    "LoopResult",
    "Score",
    "evaluate",
    "run_loop",
    "split_bands",
]
