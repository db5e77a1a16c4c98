"""Each user's scene in a running simulation, and how far each has gone through it."""

import threading
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.link import Link
from .controls import Round
from .mobile_scenes import ClusterScene, MobileScene
from .randomness import seed_of_user
from .scenes import RandomScene, Scene, TruePaths

_LEGS = 256  # changes of speed that bursts under way may lie behind


class _Leg(NamedTuple):
    time: float
    distance: float
    speed: float


class Odometer:
    """Distance against time. A new speed begins after all that was asked, so nothing jumps."""

    def __init__(self, speed: float) -> None:
        self._legs = deque([_Leg(0.0, 0.0, speed)], _LEGS)
        self._asked_until = 0.0
        self._lock = threading.Lock()

    def distance(self, time: float) -> float:
        with self._lock:
            self._asked_until = max(self._asked_until, time)
            return self._distance(time)

    def speed(self, time: float) -> float:
        with self._lock:
            return self._leg(time).speed

    def set_speed(self, speed: float) -> None:
        with self._lock:
            leg = _Leg(self._asked_until, self._distance(self._asked_until), speed)
            if self._legs[-1].time == leg.time:
                self._legs.pop()
            self._legs.append(leg)

    def _leg(self, time: float) -> _Leg:
        return next((leg for leg in reversed(self._legs) if leg.time <= time), self._legs[0])

    def _distance(self, time: float) -> float:
        leg = self._leg(time)
        return leg.distance + leg.speed * (time - leg.time)


class Scenery:
    """One user's. Times are seconds since the first round was due."""

    def __init__(self, link: Link, scene: Scene, seed: int, user: int) -> None:
        if not callable(getattr(scene, "draw", None)):
            raise ValueError(f"scene must be a scene, such as ClusterScene(), not {scene!r}")
        self._link, self._seed, self._user = link, seed, user
        self._draw = lru_cache(16)(lambda n: scene.draw(link, seed_of_user(seed, user), n))
        self._mobile: MobileScene | None = None
        # A subclass with a `draw` of its own means that one.
        if isinstance(scene, MobileScene) and type(scene).draw is MobileScene.draw:
            self._mobile = scene
        self.odometer = Odometer(self._mobile.speed if self._mobile else 0.0)

    @property
    def is_mobile(self) -> bool:
        return self._mobile is not None

    def paths(self, current: Round, time: float) -> TruePaths:
        """A mobile scene goes by the time, and any other by the round's number."""
        settings = current.settings
        if settings.splitter or settings.reference_angle is not None:
            angle, one = np.array([settings.reference_angle or 0.0]), np.ones(1, complex)
            return TruePaths(np.zeros(1), angle, one, one).seen_by(self._link.array)
        if self._mobile:
            distance = self.odometer.distance(time)
            paths = self._mobile.along(self._link, self._seed, distance, self._user)
        else:
            paths = self._draw(current.number)
        return paths.turned(settings.user_angle).seen_by(self._link.array)


def sceneries(
    link: Link, scene: Scene | Sequence[Scene] | None, seed: int, users: int
) -> list[Scenery]:
    if scene is None:
        scene = RandomScene() if users == 1 else ClusterScene()
    scenes = scene if isinstance(scene, list | tuple) else [scene] * users
    if len(scenes) != users:
        raise ValueError(f"give one scene, or one for each of the {users} users, not {len(scenes)}")
    return [Scenery(link, each, seed, user) for user, each in enumerate(scenes)]  # type: ignore[arg-type]
