"""Scoring the loop on channels that are known."""

from .one_sounding import LoopResult, run_loop
from .split_band import EQUAL_BYTES, METHODS, NO_FEEDBACK, Bands, Score, evaluate, split_bands
from .stream import StreamResult, run_stream
from .sweeps import Sweep, sweep

__all__ = [
    "EQUAL_BYTES",
    "METHODS",
    "NO_FEEDBACK",
    "Bands",
    "LoopResult",
    "Score",
    "StreamResult",
    "Sweep",
    "evaluate",
    "run_loop",
    "run_stream",
    "split_bands",
    "sweep",
]
