"""One function, run at every point of a grid of arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .workers import outcomes, with_progress


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns. `result["nmse_db"]` gathers that attribute or key into an array.

    Attributes:
        axes: The values of each argument, in the order of the axes.
        results: An array of objects with one axis for each argument: what each call returned.
    """

    axes: dict[str, list[Any]]
    results: NDArray[np.object_]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not isinstance(name, str):
            raise TypeError(f"index a Sweep with a name, or its `results` with {name!r}")
        values = np.array(
            [
                each[name] if isinstance(each, Mapping) else getattr(each, name)
                for each in self.results.flat
            ]
        )
        return values.reshape(self.results.shape + values.shape[1:])

    def __repr__(self) -> str:
        return f"<Sweep: {' × '.join(f'{len(each)} {name}' for name, each in self.axes.items())}>"


def sweep(
    function: Callable[..., Any],
    /,
    *,
    executor: Any = None,
    progress: bool = True,
    **axes: Iterable[Any],
) -> Sweep:
    """Calls `function` with every combination of some keyword arguments, in parallel.

    If the function takes its randomness from its arguments, such as a `seed` axis, the results are
    the same for any executor and any number of workers.

    Args:
        function: Takes one keyword for each axis. A process pool must be able to pickle it.
        executor: A `concurrent.futures.Executor` or a Dask `Client`. By default there is a thread
            for each core.
        progress: Show a bar on standard error, once a second has passed.
        axes: The values to try for each keyword.

    Example:
        >>> loop = functools.partial(run_loop, link, h_uplink, h_downlink, snr_db=10)
        >>> errors = sweep(loop, feedback_bits=[32, 64, 128], seed=range(20))["nmse_db"]  # [3, 20]
    """
    if not callable(function):
        raise ValueError(f"sweep needs a function to call, not {type(function).__name__}")
    if not axes:
        raise ValueError("sweep needs at least one axis, such as snr_db=[0, 10, 20]")
    grid = {name: _values(name, values) for name, values in axes.items()}
    results = np.empty([len(values) for values in grid.values()], object)
    points = (dict(zip(grid, point, strict=True)) for point in product(*grid.values()))
    with closing(outcomes((partial(function, **point) for point in points), executor)) as done:
        for index, result in enumerate(with_progress(done, results.size, "run", progress)):
            results[np.unravel_index(index, results.shape)] = result
    return Sweep(grid, results)


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise ValueError(f"the axis {name} must list its values; for one, write [{values!r}]")
    if not (listed := list(values)):
        raise ValueError(f"the axis {name} has no values")
    return listed
