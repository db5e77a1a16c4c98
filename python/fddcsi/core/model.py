"""The multipath model that every part of the loop shares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _estimation  # type: ignore[attr-defined]
from .link import Band

__all__ = ["channel_response"]


def channel_response(
    band: Band,
    delay: ArrayLike,
    angle: ArrayLike,
    gain: ArrayLike,
    narrowband: bool = False,
    *,
    elevation: ArrayLike | None = None,
) -> NDArray[np.complex64]:
    """The [subcarrier, antenna] channel of some paths, on masked tones too.

        h[k, m] = Σ gain · exp(-j2π n Δf delay) · exp(-j2π (f_c + n Δf) p_m · u / c)

    with n = k - N//2, p_m the position of antenna m, and u the way that the wave travels:
    (sin(angle) cos(elevation), -sin(elevation), -cos(angle) cos(elevation)).

    Args:
        band: `link.uplink` or `link.downlink`.
        delay, angle: One entry a path; seconds, and radians from broadside.
        gain: [path], or [path, 2] for an array with two polarisations.
        narrowband: Steer every tone as the carrier is, leaving out beam squint.
        elevation: Radians, positive from above. Zero unless given.
    """
    if not isinstance(band, Band):
        raise ValueError(f"band must be link.uplink or link.downlink, not {type(band).__name__}")
    paths = checked_paths(delay, angle, elevation, gain, band.array.polarisations)
    return _estimation.channel_response(band, *paths, bool(narrowband))


def direction(angle: ArrayLike, elevation: ArrayLike) -> NDArray[np.float64]:
    """[..., 3]: the unit vector along which a wave travels, in the axes of `Array.positions`."""
    angle, elevation = np.broadcast_arrays(angle, elevation)
    level = np.cos(elevation)
    return np.stack([np.sin(angle) * level, -np.sin(elevation), -np.cos(angle) * level], axis=-1)


def checked_paths(
    delay: ArrayLike,
    angle: ArrayLike,
    elevation: ArrayLike | None,
    gain: ArrayLike,
    polarisations: int,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64], NDArray[np.complex128]]:
    """Checked copies of the delay, angle, elevation and gain of some paths."""
    delay = _vector("delay", delay, np.float64)
    angle = _vector("angle", angle, np.float64)
    gain = _vector("gain", gain, np.complex128) if polarisations == 1 else _gain_pairs(gain)
    if not len(delay) == len(angle) == len(gain):
        raise ValueError(
            "delay, angle and gain must have one entry for each path, "
            f"not {len(delay)}, {len(angle)} and {len(gain)}"
        )
    if elevation is None:
        return delay, angle, np.zeros(len(delay)), gain
    elevation = _vector("elevation", elevation, np.float64)
    if len(elevation) != len(delay):
        raise ValueError(
            f"elevation must have one entry for each of the {len(delay)} paths, "
            f"not {len(elevation)}"
        )
    return delay, angle, elevation, gain


def _gain_pairs(values: ArrayLike) -> NDArray[np.complex128]:
    given = np.asarray(values)
    if given.size and given.shape[1:] != (2,):
        raise ValueError(
            f"gain must have the shape [path, 2] on two polarisations, not {given.shape}"
        )
    return _vector("gain", given.ravel(), np.complex128).reshape(-1, 2)


def _vector(name: str, values: ArrayLike, dtype: type) -> NDArray:
    given = np.atleast_1d(values)
    if given.ndim != 1 or not np.can_cast(given.dtype, dtype, "same_kind"):
        raise ValueError(f"{name} must be a vector of {np.dtype(dtype).name} values")
    if not np.isfinite(given).all():
        raise ValueError(f"{name} must be finite")
    return given.astype(dtype)


def tone_ramp(band: Band) -> NDArray[np.float32]:
    """[subcarrier]: rises evenly, with zero mean and unit power on the usable tones."""
    tones = np.arange(band.subcarriers, dtype=float)
    usable = tones[band.mask]
    return ((tones - usable.mean()) / (usable.std() or 1)).astype(np.float32)
