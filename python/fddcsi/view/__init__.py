"""Qt views of the running loop. Qt is imported only when a widget is asked for.

A block's handlers fill a state (`*_state`). Its widget (`*_widget`) reads that on a timer, and has
the plots (`*_canvas`) drawn by the painter's process.
"""

from .blocks import constellation_view, live_view

__all__ = ["constellation_view", "live_view"]
