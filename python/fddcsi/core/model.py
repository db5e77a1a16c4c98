"""The multipath model that every part of the loop shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _estimation  # type: ignore[attr-defined]
from .link import Band

__all__ = ["channel_response"]


def channel_response(
    band: Band, delay: ArrayLike, angle: ArrayLike, gain: ArrayLike, narrowband: bool = False
) -> NDArray[np.complex64]:
    """The [subcarrier, antenna] channel of some paths, on masked tones too.

        h[k, m] = Σ gain · exp(-j2π n Δf delay) · exp(-j2π (f_c + n Δf) i d sin(angle) / c)

    with n = k - N//2 and i = m - M//2.

    Args:
        band: `link.uplink` or `link.downlink`.
        delay, angle, gain: One entry a path; seconds, and radians from broadside.
        narrowband: Steer every tone as the carrier is, leaving out beam squint.
    """
    if not isinstance(band, Band):
        raise ValueError(f"band must be link.uplink or link.downlink, not {type(band).__name__}")
    return _estimation.channel_response(band, *path_arrays(delay, angle, gain), bool(narrowband))


def path_arrays(
    delay: ArrayLike, angle: ArrayLike, gain: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.complex128]]:
    """Checked copies of the three vectors that describe paths."""
    delay = _vector("delay", delay, np.float64)
    angle = _vector("angle", angle, np.float64)
    gain = _vector("gain", gain, np.complex128)
    if not len(delay) == len(angle) == len(gain):
        raise ValueError(
            "delay, angle and gain must have one entry for each path, "
            f"not {len(delay)}, {len(angle)} and {len(gain)}"
        )
    return delay, angle, gain


def _vector(name: str, values: ArrayLike, dtype: type) -> NDArray:
    given = np.atleast_1d(values)
    if given.ndim != 1 or not np.can_cast(given.dtype, dtype, "same_kind"):
        raise ValueError(f"{name} must be a vector of {np.dtype(dtype).name} values")
    if not np.isfinite(given).all():
        raise ValueError(f"{name} must be finite")
    return given.astype(dtype)
