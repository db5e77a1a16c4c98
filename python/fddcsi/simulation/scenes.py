"""Scenes: the paths between the user and the array at each sounding."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import limits
from ..core.checks import finite_number, whole_number
from ..core.link import SPEED_OF_LIGHT, Link
from ..core.model import channel_response, path_arrays
from .randomness import Draw, complex_normal, generator

_SECTOR = np.radians(60)
_DELAYS = (0.02, 0.4)  # as shares of the cyclic prefix
_DECAY_DB = 10.0  # of a path's mean power, from the first delay to the last
_WALK_RADIUS = 5.0  # m
_SCATTERER_RANGE = 50.0  # m


@dataclass(frozen=True, eq=False)
class TruePaths:
    """One entry a path: seconds, radians from broadside, and the complex gain in each band."""

    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    uplink_gain: NDArray[np.complex128]
    downlink_gain: NDArray[np.complex128]

    def uplink_channel(self, link: Link) -> NDArray[np.complex64]:
        return channel_response(link.uplink, self.delay, self.angle, self.uplink_gain)

    def downlink_channel(self, link: Link) -> NDArray[np.complex64]:
        return channel_response(link.downlink, self.delay, self.angle, self.downlink_gain)

    def turned(self, angle: float) -> "TruePaths":
        """A path turned past endfire folds back, as a linear array sees it."""
        return replace(self, angle=np.arcsin(np.sin(self.angle + angle))) if angle else self


class Scene(Protocol):
    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        """The paths at one sounding. They must depend on nothing but the arguments."""


class RandomScene:
    """New paths at every sounding, which fade independently in the two bands."""

    def __init__(self, paths: int = 6) -> None:
        self._count = whole_number("paths", paths, 1, limits.MAX_PATHS)

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        rng = generator(seed, Draw.SCENE, sounding)
        delay, amplitude = _delay_profile(link, rng, self._count)
        angle = rng.uniform(-_SECTOR, _SECTOR, self._count)
        uplink, downlink = amplitude * complex_normal(rng, (2, self._count))
        return TruePaths(delay, angle, _unit_power(uplink), _unit_power(downlink))


class MovingScene:
    """A direct path at broadside and fixed scatterers, for a user who walks in a circle.

    Args:
        speed: In m/s of simulated time. 0 makes the scene static.
    """

    def __init__(self, paths: int = 6, speed: float = 1.0) -> None:
        self._count = whole_number("paths", paths, 1, limits.MAX_PATHS)
        self._speed = finite_number("speed", speed)

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        rng = generator(seed, Draw.SCENE)
        delay, amplitude = _delay_profile(link, rng, self._count)
        angle = np.append(0.0, rng.uniform(-_SECTOR, _SECTOR, self._count - 1))
        uplink, downlink, departure = np.exp(2j * np.pi * rng.random((3, self._count)))

        # The circle is small enough for every path to stay inside the cyclic prefix.
        prefix_length = SPEED_OF_LIGHT * max(link.cyclic_prefix, 1) / link.sample_rate
        radius = min(_WALK_RADIUS, _DELAYS[0] * prefix_length / 2)
        walked = self._speed * link.sounding_period * sounding
        shift = radius * (np.exp(1j * walked / radius) - 1) * departure
        extra_delay = shift.real / SPEED_OF_LIGHT
        gain = _unit_power(amplitude)
        return TruePaths(
            delay + extra_delay,
            angle + shift.imag / _SCATTERER_RANGE,
            gain * uplink * np.exp(-2j * np.pi * link.uplink_carrier * extra_delay),
            gain * downlink * np.exp(-2j * np.pi * link.downlink_carrier * extra_delay),
        )


class FixedScene:
    """The given paths at every sounding. The downlink has the uplink's gains unless given."""

    def __init__(
        self,
        delay: ArrayLike,
        angle: ArrayLike,
        uplink_gain: ArrayLike,
        downlink_gain: ArrayLike | None = None,
    ) -> None:
        delay, angle, uplink = path_arrays(delay, angle, uplink_gain)
        downlink = uplink if downlink_gain is None else path_arrays(delay, angle, downlink_gain)[2]
        whole_number("the number of paths", len(delay), 1, limits.MAX_PATHS)
        if np.abs(angle).max() > np.pi / 2:
            raise ValueError("angle must be in radians from broadside, within ±π/2")
        self._paths = TruePaths(delay, angle, uplink, downlink)

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        return self._paths


def _delay_profile(link: Link, rng: np.random.Generator, count: int) -> tuple[NDArray, NDArray]:
    position = np.sort(rng.random(count))
    delay = np.interp(position, (0, 1), _DELAYS) * link.cyclic_prefix / link.sample_rate
    return delay, 10 ** (-_DECAY_DB * position / 20)


def _unit_power(gain: NDArray) -> NDArray:
    return gain / np.linalg.norm(gain)
