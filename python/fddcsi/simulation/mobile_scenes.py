"""Scenes with a user who moves. docs/theory/simulation.md has the equations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core import limits
from ..core.checks import finite_number, non_negative_number, whole_number
from ..core.link import SPEED_OF_LIGHT, Link
from ..files.text import FilePath
from .randomness import Draw, generator, seed_of_user
from .ray_file import read_rays
from .scenes import (
    DELAYS,
    ELEVATIONS,
    SECTOR,
    TruePaths,
    delay_profile,
    polarisation_shares,
    raised_and_polarised,
    unit_power,
)

MAX_SPEED = 1000.0  # m/s; the cost of a burst grows with its Doppler shift
_WALK_RADIUS = 5.0  # m
_TURN_RATE = 0.2  # rad/s, for a user too fast for that circle: a right angle in eight seconds
_WIDEST_CIRCLE = 0.1  # of the distance that light goes in a cyclic prefix, so paths stay inside
_SCATTERER_RANGE = 50.0  # m
_CLUSTER_SPREAD = np.radians(20)  # rms, of the clusters about the user's direction
_MAX_RAYS = 64  # in a cluster


def checked_speed(speed: float) -> float:
    if abs(finite_number("speed", speed)) > MAX_SPEED:
        raise ValueError(f"speed must be at most {MAX_SPEED:g} m/s, not {speed}")
    return float(speed)


@dataclass(frozen=True, eq=False)
class _Walk:
    """Plane waves that a user meets on a circle. Horizontal vectors are complex numbers.

    Attributes:
        start: The paths where the user sets out.
        away: [path], by how much a step lengthens each: step · away.
        delay_away: The same for their delays, which the rays of a cluster share.
    """

    start: TruePaths
    away: NDArray[np.complex128]
    delay_away: NDArray[np.complex128]
    radius: float

    def shift(self, distance: float) -> complex:
        return self.radius * (np.exp(1j * distance / self.radius) - 1)

    def paths(self, link: Link, distance: float) -> TruePaths:
        start, shift = self.start, self.shift(distance)
        later = (shift * self.away.conj()).real / SPEED_OF_LIGHT
        return replace(
            start,
            delay=start.delay + (shift * self.delay_away.conj()).real / SPEED_OF_LIGHT,
            uplink_gain=(start.uplink_gain.T * np.exp(-2j * np.pi * link.uplink_carrier * later)).T,
            downlink_gain=(
                start.downlink_gain.T * np.exp(-2j * np.pi * link.downlink_carrier * later)
            ).T,
        )


class MobileScene(ABC):
    """A scene that changes as the user moves. One of your own needs only `along`."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = checked_speed(speed)

    @abstractmethod
    def along(self, link: Link, seed: int, distance: float, user: int = 0) -> TruePaths:
        """The paths once a user has gone `distance` metres. They depend on nothing else."""

    def at(self, link: Link, seed: int, time: float, user: int = 0) -> TruePaths:
        """The paths of a user `time` seconds after the first sounding."""
        user = whole_number("user", user, 0, 1 << 31)
        return self.along(link, seed, self.speed * finite_number("time", time), user)

    def draw(self, link: Link, seed: int, sounding: int) -> TruePaths:
        """The paths of user 0 at one sounding."""
        return self.at(link, seed, sounding * link.sounding_period)


class _CircleScene(MobileScene):
    def along(self, link: Link, seed: int, distance: float, user: int = 0) -> TruePaths:
        """The paths once a user has gone `distance` metres round its circle."""
        return _walk_of(self, link, seed, user).paths(link, distance)

    @abstractmethod
    def _lay_out(self, link: Link, rng: np.random.Generator, user: int) -> _Walk: ...

    def _radius(self, link: Link) -> float:
        wanted = max(_WALK_RADIUS, abs(self.speed) / _TURN_RATE)
        return min(wanted, _WIDEST_CIRCLE * _prefix_length(link))


@lru_cache(maxsize=64)
def _walk_of(scene: _CircleScene, link: Link, seed: int, user: int) -> _Walk:
    return scene._lay_out(link, generator(seed_of_user(seed, user), Draw.SCENE), user)


class MovingScene(_CircleScene):
    """A direct path and fixed scatterers, for a user who walks in a circle.

    Each path has a single Doppler shift. User 0's direct path comes from broadside.

    Args:
        speed: In m/s of simulated time. 0 makes the scene static.
    """

    def __init__(self, paths: int = 6, speed: float = 1.0) -> None:
        super().__init__(speed)
        self._count = whole_number("paths", paths, 1, limits.MAX_PATHS)

    def along(self, link: Link, seed: int, distance: float, user: int = 0) -> TruePaths:
        """The paths once a user has gone `distance` metres round its circle."""
        walk = _walk_of(self, link, seed, user)
        paths, sideways = walk.paths(link, distance), (walk.shift(distance) * walk.away.conj()).imag
        return replace(paths, angle=paths.angle + sideways / _SCATTERER_RANGE)

    def _lay_out(self, link: Link, rng: np.random.Generator, user: int) -> _Walk:
        delay, amplitude = delay_profile(link, rng, self._count)
        scatterers = rng.uniform(-SECTOR, SECTOR, self._count - 1)
        uplink, downlink, departure = np.exp(2j * np.pi * rng.random((3, self._count)))
        angle = np.append(rng.uniform(-SECTOR, SECTOR) if user else 0.0, scatterers)
        gain = unit_power(amplitude)
        level = TruePaths(delay, angle, gain * uplink, gain * downlink)
        # The circle is small enough for no delay to become negative.
        radius = min(_WALK_RADIUS, DELAYS[0] * _prefix_length(link) / 2)
        away = departure.conj()
        return _Walk(raised_and_polarised(level, link.array, rng), away, away, radius)


class ClusterScene(_CircleScene):
    """Clusters of rays. A cluster's rays share a delay but differ in Doppler shift, so it fades.

    Both bands have the same rays, with phases of their own. The total power is 1.

    Args:
        speed: In m/s of simulated time.
        rays: In each cluster.
        station_spread: Of a cluster's angles and elevations at the array, in radians rms.
        user_spread: Of the directions in which its rays meet the user, in radians rms.
    """

    def __init__(
        self,
        clusters: int = 6,
        speed: float = 1.0,
        *,
        rays: int = 8,
        station_spread: float = 0.02,
        user_spread: float = 0.26,
    ) -> None:
        super().__init__(speed)
        self._shape = (
            whole_number("clusters", clusters, 1, limits.MAX_PATHS),
            whole_number("rays", rays, 1, _MAX_RAYS),
        )
        self._station_spread = non_negative_number("station_spread", station_spread)
        self._user_spread = non_negative_number("user_spread", user_spread)

    def _lay_out(self, link: Link, rng: np.random.Generator, user: int) -> _Walk:
        clusters, rays = self._shape

        def each_ray(values: NDArray) -> NDArray:
            return np.repeat(values, rays, axis=0)

        def scattered(centres: NDArray, spread: float) -> NDArray:
            return each_ray(centres) + rng.normal(0, spread, clusters * rays)

        delay, amplitude = delay_profile(link, rng, clusters)
        angle = rng.normal(rng.uniform(-SECTOR, SECTOR), _CLUSTER_SPREAD, clusters)
        elevation = rng.uniform(-ELEVATIONS, ELEVATIONS, clusters)
        bearing = rng.uniform(0, 2 * np.pi, clusters)
        shares = each_ray(polarisation_shares(rng, clusters))
        gain = unit_power(each_ray(amplitude))[:, None]
        if link.array.polarisations == 2:
            gain = gain * shares
        uplink, downlink = gain * np.exp(2j * np.pi * rng.random((2, clusters * rays, 2)))
        start = TruePaths(
            each_ray(delay),
            scattered(angle, self._station_spread),
            uplink,
            downlink,
            scattered(elevation, self._station_spread),
        )
        away = np.exp(1j * scattered(bearing, self._user_spread))
        cluster_away = each_ray(np.exp(1j * bearing))
        return _Walk(start.seen_by(link.array), away, cluster_away, self._radius(link))


class RayScene(_CircleScene):
    """Users from a file of traced rays, whose layout docs/simulation.md gives.

    Each sets out in a direction drawn from the seed, with a mean channel power of 1 in each band.
    Rays keep their directions and powers.

    Args:
        speed: In m/s of simulated time.
        users: Which of the file's users are user 0, 1 and so on. All, in order, unless given.

    Attributes:
        users: That list.
        line_of_sight: For each of them, if the file says.
    """

    def __init__(
        self, path: FilePath, speed: float = 1.0, *, users: Sequence[int] | None = None
    ) -> None:
        super().__init__(speed)
        self._rays = rays = read_rays(path)
        self.users = [
            whole_number("a user of the file", user, 0, rays.users - 1)
            for user in (range(rays.users) if users is None else users)
        ]
        self.line_of_sight = None if rays.line_of_sight is None else rays.line_of_sight[self.users]

    def _lay_out(self, link: Link, rng: np.random.Generator, user: int) -> _Walk:
        if user >= len(self.users):
            raise ValueError(f"the scene has {len(self.users)} users, so there is no user {user}")
        paths, towards = self._rays.of(self.users[user])
        paths = paths.seen_by(link.array)
        start = replace(
            paths,
            uplink_gain=paths.uplink_gain / _rms(paths.uplink_channel(link)),
            downlink_gain=paths.downlink_gain / _rms(paths.downlink_channel(link)),
        )
        away = -towards * np.exp(2j * np.pi * rng.random())
        return _Walk(start, away, away, self._radius(link))


def _prefix_length(link: Link) -> float:
    return SPEED_OF_LIGHT * max(link.cyclic_prefix, 1) / link.sample_rate


def _rms(channel: NDArray[np.complex64]) -> float:
    return float(np.sqrt(np.mean(abs(channel.astype(complex)) ** 2))) or 1.0
