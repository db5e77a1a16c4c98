"""Paths, maps and CSI on a Matplotlib axis.

A `plot_` function starts from a channel, and a `draw_` function from a map that is already made.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.checks import whole_number
from ..core.link import Band
from ..core.metrics import FLOOR_DB, align, array_decibels, nmse_db
from ..estimation import Paths
from ..estimation.delay_angle_map import (
    DelayAngleMap,
    azimuth_elevation_map,
    delay_angle_map,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DYNAMIC_RANGE_DB = 40
_RINGS: dict[str, Any] = {"facecolors": "none", "edgecolors": "red", "label": "Paths found"}
_DELAY, _ANGLE, _POWER = "Delay (ns)", "Angle from broadside (°)", "Power (dB)"


def plot_paths(paths: Paths, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Marks each path at its delay and angle: the stronger, the larger. Returns the axis.

    Args:
        paths: From an estimator. With one antenna, their power takes the place of the angle.
        ax: Where to draw; a new pyplot figure by default.
        style: For `Axes.scatter`, such as `label`, `marker` or `color`.
    """
    if not isinstance(paths, Paths):
        raise ValueError(f"paths must be a Paths, not {type(paths).__name__}")
    ax, power_db = _axis(ax), array_decibels(paths.power)
    has_angles = paths.link.array.spacing is not None
    sizes = _marker_sizes(power_db, power_db.max(initial=FLOOR_DB))
    height = np.degrees(paths.angle) if has_angles else power_db
    ax.scatter(paths.delay * 1e9, height, **{"s": sizes, "alpha": 0.7} | style)
    ax.set(xlabel=_DELAY, ylabel=_ANGLE if has_angles else _POWER)
    ax.grid(True, alpha=0.3)
    return ax


def plot_delay_angle_map(
    band: Band,
    h: ArrayLike,
    paths: Paths | None = None,
    *,
    ax: Axes | None = None,
    delay_range: tuple[float, float] | None = None,
) -> Axes:
    """Shows a channel's power over delay and angle, or over delay alone for one antenna.

    Args:
        band: `link.uplink` or `link.downlink`, on any array.
        h: [subcarrier, antenna].
        paths: Are ringed: the stronger, the larger.
        ax: Where to draw; a new pyplot figure by default. It is returned.
        delay_range: In seconds; by default it is where the channel has its power.
    """
    power_map, ax = delay_angle_map(band, h, delay_range), _axis(ax)
    draw = draw_delay_profile if band.array.spacing is None else draw_delay_angle_map
    draw(ax, power_map, paths)
    return ax


def plot_azimuth_elevation_map(
    band: Band,
    h: ArrayLike,
    paths: Paths | None = None,
    *,
    ax: Axes | None = None,
    delay_range: tuple[float, float] | None = None,
) -> Axes:
    """Shows the directions from which a channel's power comes. A line sees each path as an arc.

    The arguments are those of `plot_delay_angle_map`. Returns the axis.
    """
    power_map, ax = azimuth_elevation_map(band, h, delay_range, 181), _axis(ax)
    across, up = np.degrees(power_map.angle), np.degrees(power_map.elevation)
    rings = (np.degrees(paths.angle), np.degrees(paths.elevation), paths.power) if paths else None
    _draw_image(ax, across, up, power_map.power_db, rings)
    ax.set(xlabel="Azimuth from broadside (°)", ylabel="Elevation (°)")
    ax.set(xticks=_degree_ticks(across), yticks=_degree_ticks(up))
    return ax


def plot_csi(
    band: Band,
    csi: ArrayLike,
    truth: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    antenna: int | None = None,
) -> Axes:
    """Shows the power of CSI over frequency, and its error if the true channel is known.

    Args:
        band: Usually `link.downlink`. Its masked tones are left blank.
        csi: [subcarrier, antenna].
        truth: Likewise. The error is taken after one common delay and phase.
        ax: Where to draw; a new pyplot figure by default. It is returned.
        antenna: Which to show; by default, the mean power of all.
    """
    if not isinstance(band, Band):
        raise ValueError(f"band must be link.uplink or link.downlink, not {type(band).__name__}")
    csi = np.asarray(csi)
    if csi.shape != band.shape:
        raise ValueError(f"csi must have the shape {band.shape}, not {csi.shape}")
    shown: Any = slice(None)
    if antenna is not None:
        shown = [whole_number("antenna", antenna, 0, band.antennas - 1)]
    curves: list[tuple[Any, dict[str, Any]]] = [(csi, {"label": "CSI", "color": "C0"})]
    if truth is not None:
        aligned = align(csi, truth, band.mask)
        label = f"Error (NMSE {nmse_db(aligned, truth, band.mask):.1f} dB)"
        curves.insert(0, (truth, {"label": "True channel", "color": "0.75", "linewidth": 4}))
        curves.append(
            (aligned - np.asarray(truth), {"label": label, "color": "C3", "linewidth": 1})
        )
    ax = _axis(ax)
    for h, style in curves:
        power = np.mean(np.square(abs(np.asarray(h)[:, shown]), dtype=float), axis=1)
        ax.plot(band.offsets / 1e6, np.where(band.mask, array_decibels(power), np.nan), **style)
    ax.set(xlabel=f"Distance from {band.carrier / 1e6:g} MHz (MHz)", ylabel=_POWER)
    ax.margins(x=0)
    ax.grid(True, alpha=0.3)
    ax.legend()
    return ax


def draw_delay_angle_map(axes: Axes, power_map: DelayAngleMap, paths: Paths | None = None) -> None:
    """Draws the map, and rings the paths: the stronger, the larger."""
    degrees = np.degrees(power_map.angle)
    rings = (paths.delay * 1e9, np.degrees(paths.angle), paths.power) if paths else None
    _draw_image(axes, power_map.delay * 1e9, degrees, power_map.power_db, rings)
    axes.set(xlabel=_DELAY, ylabel=_ANGLE, yticks=_degree_ticks(degrees))


def draw_delay_profile(axes: Axes, power_map: DelayAngleMap, paths: Paths | None = None) -> None:
    """The map of a single antenna, which tells no angles apart, with its paths."""
    profile = power_map.power_db.max(axis=1)
    axes.plot(power_map.delay * 1e9, profile, linewidth=0.8)
    if paths:
        axes.scatter(paths.delay * 1e9, array_decibels(paths.power), **_RINGS)
        axes.legend(loc="upper right")
    lowest = profile.max() - _DYNAMIC_RANGE_DB - 10
    axes.set(xlabel=_DELAY, ylabel=_POWER, xlim=_edges(power_map.delay * 1e9), ylim=(lowest, None))
    axes.grid(True, alpha=0.3)


def _draw_image(
    axes: Axes, across: NDArray, up: NDArray, power_db: NDArray, rings: tuple[NDArray, ...] | None
) -> None:
    """`power_db` is [across, up], and `rings` are the paths' two coordinates and their power."""
    peak = float(power_db.max())
    image = axes.imshow(
        power_db.T,
        origin="lower",
        aspect="auto",
        extent=(*_edges(across), *_edges(up)),
        vmin=peak - _DYNAMIC_RANGE_DB,
        vmax=peak,
    )
    axes.figure.colorbar(image, ax=axes, label=_POWER)
    if rings:
        axes.scatter(rings[0], rings[1], _marker_sizes(array_decibels(rings[2]), peak), **_RINGS)
        axes.set(xlim=_edges(across), ylim=_edges(up))
        axes.legend(loc="upper right")


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(constrained_layout=True).add_subplot()


def _marker_sizes(power_db: NDArray, peak_db: float) -> NDArray:
    return (3 + 11 * np.clip(1 + (power_db - peak_db) / _DYNAMIC_RANGE_DB, 0, 1)) ** 2


def _degree_ticks(degrees: NDArray) -> NDArray:
    return np.linspace(degrees[0], degrees[-1], 7).round()


def _edges(centres: NDArray) -> tuple[float, float]:
    half_step = (centres[1] - centres[0]) / 2
    return centres[0] - half_step, centres[-1] + half_step
