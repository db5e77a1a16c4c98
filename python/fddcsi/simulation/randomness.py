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


def generator(seed: int, purpose: Draw, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *address)))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Circular Gaussian values of unit variance."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]
