"""What really happened, for scorers and views. No receiver may see it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..blocks.pdu import Meta
from ..core.link import SPEED_OF_LIGHT, Link
from .controls import Round
from .hardware import STATION
from .medium import Medium
from .propagation import Samples

_SLOPE_STEP = 1e-3  # of a wavelength's travel: short against fading, long against rounding


class Sounding(NamedTuple):
    round: Round
    start: float  # in air time
    end: float


class Witness:
    """One user's. It remembers the soundings, which the station's bursts are scored against."""

    def __init__(self, link: Link, medium: Medium, memory: int) -> None:
        self._link, self._medium = link, medium
        self._soundings: deque[Sounding] = deque(maxlen=memory)

    def note(self, sounding: Sounding) -> None:
        self._soundings.append(sounding)

    def newest(self, moment: float) -> Sounding | None:
        """The last sounding that had ended by then."""
        return next((one for one in reversed(self._soundings.copy()) if one.end <= moment), None)

    def truth(
        self, number: int, sounding: Sounding, current: Round, moment: float
    ) -> tuple[Meta, Samples]:
        """The PDU for the station's burst `number`, which begins at `moment`."""
        medium, settings = self._medium, current.settings
        way = medium.downlink
        rx_gain = settings.rx_gain(way.receiver.radio)
        gain = np.float32(settings.tx_gain(STATION) * settings.path_gain(medium.user) * rx_gain)
        paths = medium.paths(sounding.round, sounding.start)
        channel = gain * medium.channel(way, current, moment)
        meta = {
            "pdu_num": number,
            "user": medium.user,
            "tx_time": way.sender.clock.time(round(moment)),
            "noise_variance": rx_gain**2 * medium.noise_variance(way, current, moment),
            "delay": paths.delay,
            "angle": paths.angle,
            "elevation": 0 * paths.angle if paths.elevation is None else paths.elevation,
            "uplink_gain": paths.uplink_gain.astype(np.complex64),
            "downlink_gain": paths.downlink_gain.astype(np.complex64),
            "uplink": paths.uplink_channel(self._link),
        }
        if speed := medium.scenery.odometer.speed(medium.seconds(moment)):
            step = _SLOPE_STEP * SPEED_OF_LIGHT / way.band.carrier / abs(speed)
            step = min(step, self._link.sounding_period)
            earlier = gain * medium.channel(way, current, moment - step * way.sender.clock.rate)
            meta["downlink_slope"] = (channel - earlier) / np.float32(step)
        return meta, channel
