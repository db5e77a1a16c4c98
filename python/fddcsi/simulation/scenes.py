"""Scenes: the paths between a user and the array. Those here stand still within a sounding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import limits
from ..core.array import Array
from ..core.checks import whole_number
from ..core.link import Band, Link
from ..core.model import channel_response, checked_paths, direction
from .randomness import Draw, complex_normal, generator

SECTOR = np.radians(60)  # either side of broadside, as in a three-sector cell
ELEVATIONS = np.radians(20)  # either side of the horizon
DELAYS = (0.02, 0.4)  # as shares of the cyclic prefix
_DECAY_DB = 10.0  # of a path's mean power, from the first delay to the last


@dataclass(frozen=True, eq=False)
class TruePaths:
    """The paths of a simulated channel at one moment, with one entry a path.

    Attributes:
        delay: Seconds.
        angle: Radians from broadside.
        uplink_gain, downlink_gain: [path], or [path, 2] for two polarisations.
        elevation: Radians, positive from above. None means that all paths are level.
    """

    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    uplink_gain: NDArray[np.complex128]
    downlink_gain: NDArray[np.complex128]
    elevation: NDArray[np.float64] | None = None

    def uplink_channel(self, link: Link) -> NDArray[np.complex64]:
        """The [subcarrier, antenna] channel of these paths in the uplink."""
        return self._channel(link.uplink, self.uplink_gain)

    def downlink_channel(self, link: Link) -> NDArray[np.complex64]:
        """The [subcarrier, antenna] channel of these paths in the downlink."""
        return self._channel(link.downlink, self.downlink_gain)

    def turned(self, angle: float) -> TruePaths:
        """Turned about the upright axis. Level paths fold back past endfire, as a line sees it."""
        if not angle:
            return self
        turned = self.angle + angle
        return replace(self, angle=np.arcsin(np.sin(turned)) if self.elevation is None else turned)

    def seen_by(self, array: Array) -> TruePaths:
        """Checked paths with the same channel, in the terms that this array can tell apart.

        A row sees only the angle to its own axis, and a flat array no difference between front
        and back. Gains get one column for each of the array's polarisations.
        """
        (delay, angle, elevation, uplink), (*_, downlink) = (
            checked_paths(
                self.delay, self.angle, self.elevation, _gains_for(array, gain), array.polarisations
            )
            for gain in (self.uplink_gain, self.downlink_gain)
        )
        if not array.positions[:, 1:].any():
            if elevation.any() or (abs(angle) > np.pi / 2).any():
                angle = np.arcsin(direction(angle, elevation)[:, 0])
            return TruePaths(delay, angle, uplink, downlink)
        if not array.positions[:, 2].any():
            angle = np.arcsin(np.sin(angle))
        return TruePaths(delay, angle, uplink, downlink, elevation)

    def _channel(self, band: Band, gain: NDArray[np.complex128]) -> NDArray[np.complex64]:
        gain = _gains_for(band.array, gain)
        return channel_response(band, self.delay, self.angle, gain, elevation=self.elevation)


class Scene(Protocol):
    """Any object with `draw` is a scene."""

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        """The paths at one sounding. They must depend on nothing but the arguments."""


class RandomScene:
    """New paths at every sounding, which fade independently in the two bands."""

    def __init__(self, paths: int = 6) -> None:
        self._count = whole_number("paths", paths, 1, limits.MAX_PATHS)

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        """The paths at one sounding."""
        rng = generator(seed, Draw.SCENE, sounding)
        delay, amplitude = delay_profile(link, rng, self._count)
        angle = rng.uniform(-SECTOR, SECTOR, self._count)
        uplink, downlink = amplitude * complex_normal(rng, (2, self._count))
        level = TruePaths(delay, angle, unit_power(uplink), unit_power(downlink))
        return raised_and_polarised(level, link.array, rng)


class FixedScene:
    """The given paths at every sounding. The arguments are the attributes of `TruePaths`.

    The downlink has the uplink's gains unless given.
    """

    def __init__(
        self,
        delay: ArrayLike,
        angle: ArrayLike,
        uplink_gain: ArrayLike,
        downlink_gain: ArrayLike | None = None,
        *,
        elevation: ArrayLike | None = None,
    ) -> None:
        (delay, angle, raised, uplink), (*_, downlink) = (
            checked_paths(delay, angle, elevation, gain, 2 if np.ndim(gain) == 2 else 1)
            for gain in (uplink_gain, uplink_gain if downlink_gain is None else downlink_gain)
        )
        whole_number("the number of paths", len(delay), 1, limits.MAX_PATHS)
        if np.abs(angle).max() > np.pi / 2:
            raise ValueError("angle must be in radians from broadside, within ±π/2")
        if np.abs(raised).max() > np.pi / 2:
            raise ValueError("elevation must be in radians from the horizon, within ±π/2")
        self._paths = TruePaths(
            delay, angle, uplink, downlink, None if elevation is None else raised
        )

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        """The given paths."""
        return self._paths


def delay_profile(link: Link, rng: np.random.Generator, count: int) -> tuple[NDArray, NDArray]:
    """Ascending delays, and the mean amplitude at each."""
    position = np.sort(rng.random(count))
    delay = np.interp(position, (0, 1), DELAYS) * link.cyclic_prefix / link.sample_rate
    return delay, 10 ** (-_DECAY_DB * position / 20)


def unit_power(gain: NDArray) -> NDArray:
    return gain / np.linalg.norm(gain)


def polarisation_shares(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    """[count, 2] amplitudes of a mean power of 1, for fields that lean at random."""
    lean = rng.uniform(0, np.pi / 2, count)
    return np.sqrt(2) * np.stack([np.cos(lean), np.sin(lean)], axis=1)


def raised_and_polarised(level: TruePaths, array: Array, rng: np.random.Generator) -> TruePaths:
    """Gives level paths the elevations and polarisations that this array would notice."""
    count, paths = len(level.delay), level
    elevation = rng.uniform(-ELEVATIONS, ELEVATIONS, count)
    if array.positions[:, 1:].any():
        paths = replace(paths, elevation=elevation)
    if array.polarisations == 2:
        shares = polarisation_shares(rng, count)
        uplink, downlink = shares * np.exp(2j * np.pi * rng.random((2, count, 2)))
        paths = replace(
            paths,
            uplink_gain=level.uplink_gain[:, None] * uplink,
            downlink_gain=level.downlink_gain[:, None] * downlink,
        )
    return paths


def _gains_for(array: Array, gain: ArrayLike) -> NDArray:
    """A single gain serves both polarisations, and a single polarisation takes the first gain."""
    gain = np.atleast_1d(gain)
    if array.polarisations == 2 and gain.ndim == 1:
        return np.stack([gain, gain], axis=1)
    return gain[:, 0] if array.polarisations == 1 and gain.shape[1:] == (2,) else gain
