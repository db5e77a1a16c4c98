"""Matplotlib figures that need no screen and leave pyplot's global state alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.metrics import decibels
from ..estimation import Paths
from ..estimation.delay_angle_map import DelayAngleMap
from ..files import output
from ..files.text import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_DYNAMIC_RANGE_DB = 40
_RINGS: dict[str, Any] = {"facecolors": "none", "edgecolors": "red", "label": "Paths found"}


def new_figure(
    rows: int = 1, columns: int = 1, figsize: tuple[float, float] | None = None, **subplots: Any
) -> tuple["Figure", Any]:
    """A figure and its axes, as `pyplot.subplots` gives them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=figsize or (6.0 * columns, 4.2 * rows), constrained_layout=True)
    return figure, figure.subplots(rows, columns, **subplots)


def check_figure_path(path: FilePath, overwrite: bool = False) -> None:
    """Raises what `save_figure` would, before the work that the figure shows."""
    _format(path)
    output.check_new(path, overwrite)


def save_figure(figure: "Figure", path: FilePath, overwrite: bool = False) -> None:
    """The suffix chooses the format; without one it is PNG."""
    kind = _format(path)
    with output.writing(path, overwrite) as file:
        figure.savefig(file, format=kind, dpi=130)


def draw_delay_angle_map(
    axes: "Axes", power_map: DelayAngleMap, paths: Paths | None = None
) -> None:
    """Draws the map, and rings the paths: the stronger, the larger."""
    nanoseconds, degrees = power_map.delay * 1e9, np.degrees(power_map.angle)
    peak = float(power_map.power_db.max())
    image = axes.imshow(
        power_map.power_db.T,
        origin="lower",
        aspect="auto",
        extent=(*_edges(nanoseconds), *_edges(degrees)),
        vmin=peak - _DYNAMIC_RANGE_DB,
        vmax=peak,
    )
    axes.set(xlabel="Delay (ns)", ylabel="Angle from broadside (°)", yticks=range(-90, 91, 30))
    axes.figure.colorbar(image, ax=axes, label="Power (dB)")
    if paths:
        strength = np.clip(1 + (_power_db(paths) - peak) / _DYNAMIC_RANGE_DB, 0, 1)
        sizes = (3 + 11 * strength) ** 2
        axes.scatter(paths.delay * 1e9, np.degrees(paths.angle), sizes, **_RINGS)
        axes.set(xlim=_edges(nanoseconds), ylim=_edges(degrees))
        axes.legend(loc="upper right")


def draw_delay_profile(axes: "Axes", power_map: DelayAngleMap, paths: Paths) -> None:
    """The map of a single antenna, which tells no angles apart, with its paths."""
    profile = power_map.power_db.max(axis=1)
    axes.plot(power_map.delay * 1e9, profile, linewidth=0.8)
    axes.scatter(paths.delay * 1e9, _power_db(paths), **_RINGS)
    lowest = profile.max() - _DYNAMIC_RANGE_DB - 10
    axes.set(xlabel="Delay (ns)", ylabel="Power (dB)", ylim=(lowest, None))
    axes.set_xlim(_edges(power_map.delay * 1e9))
    axes.grid(True, alpha=0.3)
    axes.legend(loc="upper right")


def draw_cdf(axes: "Axes", values: ArrayLike, label: str, **style: Any) -> None:
    ordered = np.sort(np.ravel(values))
    shares = np.linspace(0, 1, ordered.size + 1)
    axes.step(np.append(ordered[:1], ordered), shares, where="post", label=label, **style)
    axes.set(ylabel="Cumulative probability", ylim=(0, 1))
    axes.grid(True, alpha=0.3)


def _power_db(paths: Paths) -> np.ndarray:
    return np.array([decibels(abs(gain) ** 2) for gain in paths.gain])


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half_step = (centres[1] - centres[0]) / 2
    return centres[0] - half_step, centres[-1] + half_step


def _format(path: FilePath) -> str:
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    if kind not in _FORMATS:
        raise ValueError(f"cannot draw into {path}; end its name in .png, .pdf or .svg")
    return kind
