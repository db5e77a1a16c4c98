"""Trivariate NOMP on NumPy arrays. The work is done in C++, without the GIL."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _estimation  # type: ignore[attr-defined]
from ..core.checks import whole_number
from ..core.cores import available_cores
from ..core.link import Link
from .options import EstimatorOptions, checked_options
from .paths import Paths

_SINGLE = np.dtype(np.complex64)
_PICKLE_VERSION = 1
_MAX_WORKERS = 1024
# Soundings that a thread takes at once: enough to hide the hand-over, few enough for Ctrl-C.
_CHUNK = 16


class _PathFinder:
    def __init__(self, link: Link, options: dict[str, Any]) -> None:
        self._options = checked_options(link, options)
        self._link = link
        self._shape = link.uplink.shape
        self._polarisations = link.array.polarisations

    @property
    def link(self) -> Link:
        return self._link

    @property
    def options(self) -> EstimatorOptions:
        return self._options

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._options.method}, on {self._link!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _PICKLE_VERSION, "link": self._link, "options": asdict(self._options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError(f"this {type(self).__name__} was pickled by a newer gr-fddcsi")
        _PathFinder.__init__(self, state["link"], state["options"])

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
        delay, angle, elevation, gain, noise_variance, residual_power, ids = found
        paths.__dict__.update(
            link=self._link,
            delay=delay,
            angle=angle,
            elevation=elevation,
            gain=gain,
            noise_variance=noise_variance,
            residual_power=residual_power,
            narrowband=self._options.narrowband,
            ids=ids,
        )
        return paths


class PathEstimator(_PathFinder):
    """Finds the delay, direction and gain of each path in an uplink sounding.

    It remembers nothing between calls. Threads that share one take turns; to use several cores,
    give each its own, or hand over a batch.

    Args:
        link: Its uplink band is used.
        options: Any of `EstimatorOptions`.
    """

    def __init__(self, link: Link, **options: Any) -> None:
        super().__init__(link, options)
        self._core = _estimation.PathEstimator(link.uplink, self._options)

    def estimate(self, channel: ArrayLike, *, workers: int | None = None) -> Any:
        """The `Paths` of a [subcarrier, antenna] channel. Masked tones may hold anything.

        Axes in front of those two are a batch. The result is then a NumPy array of `Paths` with
        those axes, found on `workers` threads: by default, one for each core.
        """
        values = np.asarray(channel)
        if values.ndim > 2:
            return self._estimate_batch(values, workers)
        return self._paths(self._core.estimate(self._checked(values), self._polarisations))

    def _estimate_batch(self, channels: NDArray, workers: int | None) -> NDArray[np.object_]:
        if channels.shape[-2:] != self._shape:
            raise ValueError(
                f"a batch must end in the shape {self._shape}, which is [subcarrier, antenna], "
                f"not {channels.shape}"
            )
        if workers is None:
            workers = available_cores()
        workers = whole_number("workers", workers, 1, _MAX_WORKERS)
        found = np.empty(channels.shape[:-2], object)
        indices = list(np.ndindex(found.shape))
        size = min(_CHUNK, len(indices) // (4 * workers) + 1)
        own = threading.local()

        def estimate_chunk(first: int) -> None:
            if not hasattr(own, "core"):
                own.core = _estimation.PathEstimator(self._link.uplink, self._options)
            for index in indices[first : first + size]:
                try:
                    result = own.core.estimate(self._checked(channels[index]), self._polarisations)
                except ValueError as error:
                    raise ValueError(f"at {list(index)} of the batch, {error}") from None
                found[index] = self._paths(result)

        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(estimate_chunk, range(0, len(indices), size)))
        return found

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._core = _estimation.PathEstimator(self._link.uplink, self._options)


class PathTracker(_PathFinder):
    """Follows the paths of one link from sounding to sounding, and gives each a lasting id.

    The soundings may differ by any common delay, phase and gain. When the channel jumps, the
    tracker searches afresh, and paths that are still there keep their ids. A pickled or copied
    tracker carries on where this one stands.

    Args:
        link: Its uplink band is used.
        options: Any of `EstimatorOptions`.
    """

    def __init__(self, link: Link, **options: Any) -> None:
        super().__init__(link, options)
        self._core = _estimation.PathTracker(link.uplink, self._options)

    def update(self, channel: ArrayLike) -> Paths:
        """The paths of the next [subcarrier, antenna] channel, with their `ids`."""
        return self._paths(self._core.update(self._checked(channel), self._polarisations))

    def reset(self) -> None:
        """Forgets the paths. Their ids are not used again."""
        self._core.reset()

    @property
    def full_searches(self) -> int:
        """How many soundings had no paths to start from, or had jumped away from them."""
        return self._core.full_searches()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"memory": self._core.memory()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._core = _estimation.PathTracker(self._link.uplink, self._options, state["memory"])
