"""Putting a measurement's tones on an evenly spaced, ascending grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core import limits

_TOLERANCE = 0.05  # of the spacing: printed frequencies are rounded
_JUMP = 25  # in power, over the usual step from one tone to the next


@dataclass(frozen=True)
class Grid:
    """Stored tone i is tone `index[i]` of `size`, and tone size // 2 lies at `centre`."""

    index: NDArray[np.int64]
    size: int
    spacing: float
    centre: float


def fit_grid(frequency: NDArray[np.float64]) -> Grid:
    """The frequencies may come in any order and leave gaps."""
    order = np.argsort(frequency)
    ascending = frequency[order]
    steps = np.diff(ascending)
    if not np.isfinite(steps).all() or steps.min() <= 0:
        raise ValueError("its frequencies must be finite and all different")
    smallest = steps[steps < 1.5 * steps.min()].mean()
    if np.ptp(ascending) / smallest >= limits.MAX_SUBCARRIERS:
        raise ValueError(
            f"its frequencies, in steps of {smallest:g}, span more than the limit of "
            f"{limits.MAX_SUBCARRIERS} subcarriers; they must be evenly spaced"
        )
    place = np.append(0, np.cumsum(np.rint(steps / smallest))).astype(np.int64)
    size = int(place[-1]) + 1
    spacing, centre = np.polyfit(place - size // 2, ascending - ascending[0], 1)
    error = abs(ascending - ascending[0] - centre - spacing * (place - size // 2))
    if error.max() > _TOLERANCE * spacing:
        raise ValueError(
            f"its frequencies are not evenly spaced (see {ascending[error.argmax()]:.12g}); save "
            "a linear sweep with all its digits"
        )
    return Grid(place[np.argsort(order)], size, float(spacing), float(centre + ascending[0]))


def looks_like_fft_order(h: np.ndarray) -> bool:
    """Whether the band's edges seem to meet in the middle of `h` [snapshot, tone, antenna]."""
    used = np.asarray(h.any(axis=(0, 2)))
    middle = (len(used) + 1) // 2
    guard, centre = _nulls_around(used, middle), _nulls_around(used, 0)
    if guard > max(centre, 1):
        return True
    if len(used) < 16 or guard or centre > 1:
        return False
    # Without guard tones, the sign is a jump in the middle and none where the ends meet.
    h = h[:16].astype(complex)
    following = np.roll(h, -1, axis=1)
    turn = np.exp(1j * np.angle(np.sum(following * h.conj(), axis=(1, 2), keepdims=True)))
    step = np.sum(abs(following - turn * h) ** 2, axis=(0, 2))
    at_ends = step[-1] if used[0] else 0
    return bool(step[middle - 1] > _JUMP * max(np.median(step), at_ends / 4, 1e-9 * step.max()))


def _nulls_around(used: NDArray[np.bool_], at: int) -> int:
    """The length of the run of null tones that touches the place just before tone `at`."""
    after = np.roll(used, -at)
    return int(after.argmax() + after[::-1].argmax())
