"""Matplotlib pictures of paths and channels."""

from .figures import (
    check_figure_path,
    draw_cdf,
    draw_delay_angle_map,
    draw_delay_profile,
    new_figure,
    save_figure,
)

__all__ = [
    "check_figure_path",
    "draw_cdf",
    "draw_delay_angle_map",
    "draw_delay_profile",
    "new_figure",
    "save_figure",
]
