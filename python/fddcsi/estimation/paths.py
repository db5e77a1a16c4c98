"""The paths of one sounding."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.checks import non_negative_number
from ..core.link import Link
from ..core.model import channel_response, path_arrays


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Propagation paths on a link's uplink. An estimator lists the strongest first.

    Attributes:
        delay: Seconds, signed.
        angle: Radians from broadside.
        gain: Complex, in the units of the channel that was measured.
        noise_variance: Of one usable [subcarrier, antenna] entry.
        residual_power: What the fit leaves in one such entry, noise included.
        narrowband: Whether the paths were fitted without beam squint.
        ids: From a tracker, a number that stays with each path; otherwise None.
    """

    link: Link
    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    gain: NDArray[np.complex128]
    noise_variance: float
    residual_power: float
    narrowband: bool
    ids: NDArray[np.int64] | None

    def __init__(
        self,
        *,
        link: Link,
        delay: ArrayLike,
        angle: ArrayLike,
        gain: ArrayLike,
        noise_variance: float = 0.0,
        residual_power: float = 0.0,
        narrowband: bool = False,
        ids: ArrayLike | None = None,
    ) -> None:
        delay, angle, gain = path_arrays(delay, angle, gain)
        if ids is not None:
            ids = np.array(ids, np.int64)
            if ids.shape != gain.shape:
                raise ValueError(f"ids must have one entry for each of the {len(gain)} paths")
        vars(self).update(
            link=link,
            delay=delay,
            angle=angle,
            gain=gain,
            noise_variance=non_negative_number("noise_variance", noise_variance),
            residual_power=non_negative_number("residual_power", residual_power),
            narrowband=bool(narrowband),
            ids=ids,
        )

    def __len__(self) -> int:
        return len(self.gain)

    def uplink_channel(self) -> NDArray[np.complex64]:
        """The [subcarrier, antenna] uplink channel that these paths make, masked tones included."""
        return channel_response(
            self.link.uplink, self.delay, self.angle, self.gain, self.narrowband
        )
