"""Trivariate NOMP on NumPy arrays. The work is done in C++, without the GIL."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _estimation  # type: ignore[attr-defined]
from ..core.link import Link
from .options import EstimatorOptions, checked_options
from .paths import Paths

_SINGLE = np.dtype(np.complex64)


class _PathFinder:
    def __init__(self, link: Link, options: dict[str, Any]) -> None:
        self._options = checked_options(link, options)
        self._link = link
        self._shape = link.uplink.shape

    @property
    def link(self) -> Link:
        return self._link

    @property
    def options(self) -> EstimatorOptions:
        return self._options

    def _checked(self, channel: ArrayLike) -> NDArray[np.complexfloating]:
        values = np.asarray(channel)
        if values.shape != self._shape:
            if values.ndim != 1 or (len(values), 1) != self._shape:
                hint = "; transpose it" if values.shape == self._shape[::-1] else ""
                raise ValueError(
                    f"channel must have the shape {self._shape}, which is [subcarrier, antenna], "
                    f"not {values.shape}{hint}"
                )
            values = values[:, None]
        if values.dtype == _SINGLE and values.flags.carray:
            return values
        if values.dtype.kind not in "biufc":
            raise ValueError(f"channel must hold numbers, not {values.dtype}")
        return np.require(values, _SINGLE if values.dtype == _SINGLE else np.complex128, ["C", "A"])

    def _paths(self, found: tuple) -> Paths:
        # Checking these arrays again would take as long as tracking them did.
        paths = object.__new__(Paths)
        delay, angle, gain, noise_variance, residual_power, ids = found
        paths.__dict__.update(
            link=self._link,
            delay=delay,
            angle=angle,
            elevation=np.zeros(len(angle)),
            gain=gain,
            noise_variance=noise_variance,
            residual_power=residual_power,
            narrowband=self._options.narrowband,
            ids=ids,
        )
        return paths


class PathEstimator(_PathFinder):
    """Finds the delay, angle and gain of each path in an uplink sounding.

    It remembers nothing between calls. Threads that share one take turns, so give each its own
    to use several cores.

    Args:
        link: Its uplink band is used.
        options: Any of `EstimatorOptions`.
    """

    def __init__(self, link: Link, **options: Any) -> None:
        super().__init__(link, options)
        self._core = _estimation.PathEstimator(link.uplink, self._options)

    def estimate(self, channel: ArrayLike) -> Paths:
        """The paths of a [subcarrier, antenna] channel. Masked tones may hold anything."""
        return self._paths(self._core.estimate(self._checked(channel)))


class PathTracker(_PathFinder):
    """Follows the paths of one link from sounding to sounding, and gives each a lasting id.

    The soundings may differ by any common delay, phase and gain. When the channel jumps, the
    tracker searches afresh, and paths that are still there keep their ids.

    Args:
        link: Its uplink band is used.
        options: Any of `EstimatorOptions`.
    """

    def __init__(self, link: Link, **options: Any) -> None:
        super().__init__(link, options)
        self._core = _estimation.PathTracker(link.uplink, self._options)

    def update(self, channel: ArrayLike) -> Paths:
        """The paths of the next [subcarrier, antenna] channel, with their `ids`."""
        return self._paths(self._core.update(self._checked(channel)))

    def reset(self) -> None:
        """Forgets the paths. Their ids are not used again."""
        self._core.reset()

    @property
    def full_searches(self) -> int:
        """How many soundings had no paths to start from, or had jumped away from them."""
        return self._core.full_searches()
