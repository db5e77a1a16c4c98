"""Putting CSI to use: beams, frames of data, and their test pattern."""

from .frames import blind_weights, equalize, matched_weights, precode

__all__ = ["blind_weights", "equalize", "matched_weights", "precode"]
