"""Matplotlib pictures of paths and channels, and the maps behind them."""

from ..estimation.delay_angle_map import azimuth_elevation_map, delay_angle_map
from .channels import (
    draw_delay_angle_map,
    draw_delay_profile,
    plot_azimuth_elevation_map,
    plot_csi,
    plot_delay_angle_map,
    plot_paths,
)
from .figures import check_figure_path, draw_cdf, new_figure, save_figure

__all__ = [
    "azimuth_elevation_map",
    "check_figure_path",
    "delay_angle_map",
    "draw_cdf",
    "draw_delay_angle_map",
    "draw_delay_profile",
    "new_figure",
    "plot_azimuth_elevation_map",
    "plot_csi",
    "plot_delay_angle_map",
    "plot_paths",
    "save_figure",
]
