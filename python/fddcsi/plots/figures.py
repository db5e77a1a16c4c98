"""Matplotlib figures that need no screen and leave pyplot's global state alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..files import output
from ..files.text import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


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


def draw_cdf(axes: "Axes", values: ArrayLike, label: str, **style: Any) -> None:
    ordered = np.sort(np.ravel(values))
    shares = np.linspace(0, 1, ordered.size + 1)
    axes.step(np.append(ordered[:1], ordered), shares, where="post", label=label, **style)
    axes.set(ylabel="Cumulative probability", ylim=(0, 1))
    axes.grid(True, alpha=0.3)


def _format(path: FilePath) -> str:
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    if kind not in _FORMATS:
        raise ValueError(f"cannot draw into {path}; end its name in .png, .pdf or .svg")
    return kind
