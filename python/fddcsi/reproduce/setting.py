"""The paper's links and channels, with our choices where its text makes none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.link import Link
from ..core.metrics import Channel

SPACING = 75e3
DUPLEX_GAP = 300e6
REAL_CARRIER = 3.5e9
# The paper steers every tone of both bands alike. That is our model in the limit of a high carrier.
NO_SQUINT_CARRIER = 1e16

LATEST_ARRIVAL = 1e-6
DISTINCT_DELAY = 2 / 90e6  # two resolution cells
CLUSTER_ANGLE_SPREAD = np.radians(30)
CLUSTER_DELAY_SPREAD = 100e-9
MOST_DELAY_SPREAD = 2e-6  # keeps every delay unambiguous on a comb of 4


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What the simulations share.

    Attributes:
        squint: Simulate a real array at 3.5 GHz, whose steering follows the frequency.
        delay_spread: Seconds within which a cluster's paths arrive.
    """

    seed: int
    trials: int
    squint: bool = False
    delay_spread: float = CLUSTER_DELAY_SPREAD

    def link(self, antennas: int, subcarriers: int) -> Link:
        carrier = REAL_CARRIER if self.squint else NO_SQUINT_CARRIER
        return Link(
            antennas=antennas,
            subcarriers=subcarriers,
            subcarrier_spacing=SPACING,
            uplink_carrier=carrier,
            downlink_carrier=carrier + DUPLEX_GAP,
        )

    def caption(self, details: str) -> str:
        array = ", real array at 3.5 GHz" if self.squint else ""
        return f"{details}{array}; {self.trials} trial(s), seed {self.seed}"


@dataclass(frozen=True)
class Rays:
    """The true paths. Their powers add up to 1."""

    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    amplitude: NDArray[np.float64]

    def gains(self, random: np.random.Generator) -> Channel:
        return self.amplitude * random_phasors(random, len(self.amplitude))


def two_paths(random: np.random.Generator) -> Rays:
    """Scenario (a)."""
    delay = np.sort(random.uniform(0, LATEST_ARRIVAL - DISTINCT_DELAY, 2))
    delay[1] += DISTINCT_DELAY
    angle = random.uniform(0, 2 * np.pi, 2)
    return Rays(delay, angle, _rayleigh_amplitudes(random, 2))


def cluster(random: np.random.Generator, delay_spread: float) -> Rays:
    """Scenario (b)."""
    delay = random.uniform(0, LATEST_ARRIVAL) + delay_spread * random.random(6)
    angle = random.uniform(0, 2 * np.pi) + CLUSTER_ANGLE_SPREAD * random.random(6)
    return Rays(delay, angle, _rayleigh_amplitudes(random, 6))


def separated_turns(random: np.random.Generator, count: int, cells: int) -> NDArray[np.float64]:
    """Uniform places in [-1/2, 1/2), given that any two are 1/cells apart around the circle."""
    gaps = 1 / cells + (1 - count / cells) * random.dirichlet(np.ones(count))
    return random.permutation((random.random() + gaps.cumsum()) % 1 - 0.5)


def random_phasors(random: np.random.Generator, count: int) -> Channel:
    return np.exp(2j * np.pi * random.random(count))


def _rayleigh_amplitudes(random: np.random.Generator, count: int) -> NDArray[np.float64]:
    return np.sqrt(random.dirichlet(np.ones(count)))
