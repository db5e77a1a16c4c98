"""Files of traced rays: an .npz with each band's rays for a number of users."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..files.npz import read_npz
from ..files.text import FilePath
from .scenes import TruePaths

_MAX_RAYS = 4096  # of one user in one band
_MAX_DELAY = 1e-3  # s; more is surely in another unit
_UNIT_LENGTH_ERROR = 0.01
# Rays of the two bands that agree this closely are one ray. Both cover single precision.
_SAME_DELAY = 1e-12  # s
_SAME_DIRECTION = 1e-5


class _BandRays(NamedTuple):
    delay: NDArray[np.float64]  # [user, ray]
    gain: NDArray[np.complex128]  # [user, ray, station polarisation], for the user's first port
    station_direction: NDArray[np.float64]  # [user, ray, 3]
    user_direction: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Rays:
    uplink: _BandRays
    downlink: _BandRays
    line_of_sight: NDArray[np.bool_] | None

    @property
    def users(self) -> int:
        return len(self.uplink.delay)

    def of(self, user: int) -> tuple[TruePaths, NDArray[np.complex128]]:
        """One user's paths, and the level part x + jy of the direction from the user to each.

        A ray that only one band has is a path without gain in the other.
        """
        bands = [
            _BandRays(*(values[user][band.gain[user].any(axis=1)] for values in band))
            for band in (self.uplink, self.downlink)
        ]
        delay, gain, outward, towards = (
            np.concatenate(parts) for parts in zip(*bands, strict=True)
        )
        geometry = np.c_[delay / _SAME_DELAY, np.c_[outward, towards] / _SAME_DIRECTION]
        _, kept, path = np.unique(np.rint(geometry) + 0.0, True, True, axis=0)
        in_downlink = np.arange(len(delay)) >= len(bands[0].delay)
        gains = np.zeros((2, len(kept), 2), complex)
        np.add.at(gains, (in_downlink.astype(int), path.ravel()), gain)
        along, up, ahead = outward[kept].T
        angle, elevation = np.arctan2(along, ahead), np.arctan2(up, np.hypot(along, ahead))
        paths = TruePaths(delay[kept], angle, gains[0], gains[1], elevation)
        return paths, towards[kept, 0] + 1j * towards[kept, 1]


def read_rays(path: FilePath) -> Rays:
    """Raises ValueError that names the file, the array and what is wrong with it."""
    arrays = read_npz(path)
    try:
        uplink, downlink = _read_band(arrays, "ul"), _read_band(arrays, "dl")
        users = len(uplink.delay)
        if len(downlink.delay) != users:
            raise ValueError(
                f"it has {users} users in the uplink and {len(downlink.delay)} in the downlink"
            )
        sight = None
        if "line_of_sight" in arrays:
            sight = _array(arrays, "line_of_sight", "biuf", "[user]", (users,)).astype(bool)
    except ValueError as error:
        raise ValueError(f"{path} is not a file of rays: {error}") from None
    return Rays(uplink, downlink, sight)


def _read_band(arrays: dict[str, NDArray], band: str) -> _BandRays:
    delay = _array(arrays, f"{band}_delay_s", "iuf", "[user, ray]", (None, None)).astype(float)
    if delay.shape[1] > _MAX_RAYS:
        raise ValueError(f"it is over the limit of {_MAX_RAYS} rays for a user")
    axes = "[user, ray, station polarisation, user polarisation]"
    gain = _array(arrays, f"{band}_gain", "iufc", axes, (*delay.shape, None, None))
    if gain.shape[2] > 2:
        raise ValueError(
            f"{band}_gain has {gain.shape[2]} polarisations at the station, not 1 or 2"
        )
    if not np.isfinite(gain).all():
        raise ValueError(f"{band}_gain holds NaN or infinity; pad it with zeros")
    gain = np.broadcast_to(gain[..., 0], (*delay.shape, 2)).astype(complex)
    used = abs(gain).max(axis=2) > 0
    if not used.any(axis=1).all():
        raise ValueError(f"user {np.argmin(used.any(axis=1))} has no ray in {band}_gain")
    if not (abs(delay[used]) <= _MAX_DELAY).all():
        raise ValueError(f"{band}_delay_s must be finite, in seconds, and at most {_MAX_DELAY:g}")
    outward, towards = (
        _directions(arrays, f"{band}_{end}_direction", used) for end in ("station", "user")
    )
    return _BandRays(delay, gain, outward, towards)


def _directions(arrays: dict[str, NDArray], name: str, used: NDArray[np.bool_]) -> NDArray:
    vectors = _array(arrays, name, "iuf", "[user, ray, 3]", (*used.shape, 3)).astype(float)
    if not (abs(np.linalg.norm(vectors[used], axis=1) - 1) <= _UNIT_LENGTH_ERROR).all():
        raise ValueError(f"{name} must hold vectors of length 1")
    return vectors


def _array(
    arrays: dict[str, NDArray], name: str, kinds: str, axes: str, shape: tuple[int | None, ...]
) -> NDArray:
    """None in `shape` stands for any length but 0."""
    if name not in arrays:
        raise ValueError(f"it has no array {name}")
    given = arrays[name]
    if given.dtype.kind not in kinds:
        raise ValueError(
            f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {given.dtype}"
        )
    fits = all(
        length == (wanted or length) for length, wanted in zip(given.shape, shape, strict=False)
    )
    if given.ndim != len(shape) or not given.size or not fits:
        raise ValueError(f"{name} must have the shape {axes}, not {given.shape}")
    return given
