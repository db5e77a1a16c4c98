"""Putting CSI to use: beams, their rates, frames of data, and a test pattern."""

from .frames import blind_weights, equalize, matched_weights, precode
from .rates import sinr, sum_rate
from .zero_forcing import zero_forcing_weights

__all__ = [
    "blind_weights",
    "equalize",
    "matched_weights",
    "precode",
    "sinr",
    "sum_rate",
    "zero_forcing_weights",
]
