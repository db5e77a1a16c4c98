"""Averaging looks at a reference into the responses of one direction's chains."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.link import Band
from ..core.metrics import Channel, alignment, delay_ramp, strongest_delay
from ..core.model import channel_response
from .calibration import Chains
from .smoothing import Smoother, SmoothResponse

# Each is a share of a chain's power.
DEAD_LEVEL = 0.01  # of the strongest chain's
MAX_NOISE = 10**-2.5  # left after averaging
MAX_RIPPLE = 0.05  # that the smooth fit cannot follow
MAX_WANDER = 0.02  # lost because the looks disagree
MIN_LEVEL = 0.01  # on any tone: a deeper notch is not inverted


class ChainAverage:
    """`name` is "RX" or "TX". The reference is one path from `angle`; a splitter is angle 0."""

    def __init__(self, name: str, band: Band, angle: float) -> None:
        self.smoother = Smoother(band)
        self.looks = np.zeros(band.antennas, int)
        self._name = name
        self._mask = band.mask
        gain = np.ones((1, 2) if band.array.polarisations == 2 else 1)
        self._reference = channel_response(band, [0.0], [angle], gain)
        self._sum = np.zeros(band.shape, complex)
        self._power, self._residual, self._noise = np.zeros((3, band.antennas))

    def add(
        self, antennas: Sequence[int], responses: Sequence[SmoothResponse], noise_variance: float
    ) -> None:
        """One look at `antennas`, of which the first is antenna 0."""
        look = np.stack([self.smoother.expand(response) for response in responses], axis=1)
        if self._sum[:, 0].any():
            look *= alignment(look[:, :1], self._sum[:, :1], self._mask)[:, None]
        columns = list(antennas)
        self._sum[:, columns] += look
        self._power[columns] += self._mean_power(look)
        self._residual[columns] += [response.residual_power for response in responses]
        self._noise[columns] += noise_variance
        self.looks[columns] += 1

    def chains(self) -> Chains:
        """Raises ValueError, naming the channels, if the looks cannot be trusted."""
        mean = self._sum / self.looks
        self._check(mean)
        chains = mean / self._reference
        measured = np.where(self._mask[:, None], chains, 0)
        delay = strongest_delay(measured[:, 0])
        chains *= delay_ramp(len(chains), -delay)[:, None]
        floor = np.sqrt(MIN_LEVEL * self._mean_power(chains))
        chains = np.maximum(abs(chains), floor) * np.exp(1j * np.angle(chains))
        # Undoing the chains then leaves the mean transmit power as it is.
        chains *= np.sqrt(self._mean_power(1 / chains).mean())
        chains[~_with_lone_gaps(self._mask)] = np.nan
        return chains.astype(np.complex64)

    def _check(self, mean: Channel) -> None:
        power, residual, noise = np.array([self._power, self._residual, self._noise]) / self.looks
        noise_in_fit = np.minimum(noise, residual) * self.smoother.noise_share
        self._refuse(
            (power <= DEAD_LEVEL * power.max()) | (power < 3 * noise_in_fit),
            "is dead: check its cable, its connector and the antenna port that is selected",
        )
        self._refuse(
            noise_in_fit / self.looks > MAX_NOISE * power,
            "is too noisy: take out attenuation, or average more soundings",
        )
        self._refuse(
            residual - 1.5 * noise > MAX_RIPPLE * power,
            "sees more than one path: use a splitter, or a reference in a clear line of sight",
        )
        self._refuse(
            power - 2 * noise_in_fit - self._mean_power(mean) > MAX_WANDER * power,
            "does not hold still against channel 0: something moved, or they share no clock",
        )

    def _refuse(self, faulty: NDArray[np.bool_], fault: str) -> None:
        if faulty.any():
            names = " and ".join(f"channel {channel}" for channel in np.flatnonzero(faulty))
            raise ValueError(f"{self._name} {names}{': each' * int(faulty.sum() > 1)} {fault}")

    def _mean_power(self, chains: Channel) -> NDArray[np.float64]:
        return np.mean(abs(chains[self._mask]) ** 2, axis=0)


def _with_lone_gaps(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The fit bridges a single unused tone, such as DC."""
    bridged = mask.copy()
    bridged[1:-1] |= mask[:-2] & mask[2:]
    return bridged
