"""Random numbers that are addressed by what they are for, so the order of asking is immaterial."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Draw(IntEnum):
    SCENE = 1
    CLOCK = 2
    CHAINS = 3
    RETUNE = 4
    FAULTS = 5
    IDLE_NOISE = 6
    BURST_NOISE = 7
    USER_SEED = 8
    ANTENNAS = 9
    DRIFT = 10
    PHASE_NOISE = 11
    WIFI = 12
    IMAGE = 13
    LOOSE_CABLE = 14


def generator(seed: int, purpose: Draw, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *address)))


def seed_of_user(seed: int, user: int) -> int:
    """A seed for each user's scene. User 0 has `seed` itself."""
    return int(generator(seed, Draw.USER_SEED, user).integers(1 << 63)) if user else seed


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Circular Gaussian values of unit variance."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]
