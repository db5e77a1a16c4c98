"""Putting a measurement's tones on an evenly spaced, ascending grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core import limits

_TOLERANCE = 0.05  # of the spacing: printed frequencies are rounded
_COARSEST_ROUNDING = 1 / 3  # of the spacing: past this, it cannot be told from a missing tone
_JUMP = 25  # in power, over the usual step from one tone to the next


@dataclass(frozen=True)
class Grid:
    """Stored tone i is tone `index[i]` of `size`, and tone size // 2 lies at `centre`."""

    index: NDArray[np.int64]
    size: int
    spacing: float
    centre: float


def fit_grid(stored: np.ndarray) -> Grid:
    """The frequencies may come in any order, leave gaps, and be rounded."""
    order = np.argsort(stored)
    ascending = stored[order].astype(float)
    steps = np.diff(ascending)
    is_single = stored.dtype.kind == "f" and stored.dtype.itemsize < 8
    cure = (
        "save them in double precision" if is_single else "save a linear sweep with all its digits"
    )
    if not np.isfinite(steps).all() or steps.min() <= 0:
        raise ValueError(f"its frequencies must be finite and all different; {cure}")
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
    rounding = _rounding(ascending, _COARSEST_ROUNDING * spacing)
    if error.max() > _TOLERANCE * spacing + 0.6 * rounding:
        raise ValueError(
            f"its frequencies are not evenly spaced (see {ascending[error.argmax()]:.12g}); {cure}"
        )
    # The fit is only so sure, and instruments are set to round numbers.
    doubt = 3 * error.std() / np.sqrt(len(error))
    spacing = _roundest(spacing, 4 * doubt / size)
    return Grid(
        place[np.argsort(order)], size, spacing, _roundest(centre + ascending[0], 2 * doubt)
    )


def number_grid(numbers: NDArray[np.float64]) -> Grid:
    """As `fit_grid`, for tones' numbers. Whole ones need not have any two side by side."""
    if not (abs(numbers) < 1 << 31).all() or (numbers % 1).any():
        return fit_grid(numbers)
    if len(np.unique(numbers)) < len(numbers):
        raise ValueError("its tones' numbers must be all different")
    place = (numbers - numbers.min()).astype(np.int64)
    step = int(np.gcd.reduce(place))
    size = int(place.max()) // step + 1
    return Grid(place // step, size, step, float(numbers.min()) + size // 2 * step)


def _rounding(values: NDArray[np.float64], most: float) -> float:
    """The step, up to `most`, to which single precision or printing has rounded the values."""
    decimal = 10.0 ** np.floor(np.log10(most))
    is_printed = np.allclose(values / decimal, np.rint(values / decimal), rtol=0, atol=1e-3)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    binary = float(np.spacing(abs(single).max())) if (single == values).all() else 0.0
    return max(decimal * is_printed, binary * (binary <= most))


def _roundest(value: float, doubt: float) -> float:
    """The number with the fewest digits within `doubt` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if abs(each - value) <= doubt)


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
