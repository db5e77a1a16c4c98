"""The live view. Qt is imported only when a window is asked for."""

from .block import live_view

__all__ = ["live_view"]
