"""Downlink channel reconstruction for FDD arrays: the array API and the GNU Radio blocks."""

from .link import Band, Link

__all__ = ["Band", "Link"]
