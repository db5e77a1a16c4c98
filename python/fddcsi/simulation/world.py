"""Everything that a seed and the arguments fix: the radios, and the media between them."""

import math
from collections.abc import Sequence

from ..blocks.turns import checked_users
from ..core.checks import whole_number
from ..core.link import Link
from .antennas import Antennas
from .controls import Controls
from .hardware import STATION, Hardware
from .impairments import Impairments
from .medium import Direction, Medium
from .propagation import delay_span
from .receiver import Receiver
from .sampler import Sampler
from .scenery import sceneries
from .scenes import Scene
from .side import Side
from .truth import Witness
from .wifi import Wifi


class World:
    """`users`, `media` and `witnesses` have an entry for each user."""

    def __init__(
        self,
        link: Link,
        snr_db: float,
        impairments: Impairments,
        scene: Scene | Sequence[Scene] | None,
        seed: int,
        users: int,
    ) -> None:
        _check_against(link, impairments)
        self.link, self.impairments = link, impairments
        self.seed = seed = whole_number("seed", seed, 0, (1 << 64) - 1)
        users = checked_users(users)
        memory = 64 + math.ceil(8 * link.turnaround / link.sounding_period)  # rounds under way
        self.controls = Controls(impairments, seed, memory)
        self.controls.change(snr_db=snr_db)

        station = Hardware(link, impairments, seed, STATION, None)
        antennas = Antennas(link.array, impairments, seed)
        self.media = []
        for user, scenery in enumerate(sceneries(link, scene, seed, users)):
            paths = scenery.paths(self.controls.numbered(0), 0.0)
            delay_span(link, paths.delay)
            radio = Hardware(link, impairments, seed, 1 + user, station.clock)
            typical = paths if users == 1 else None
            self.media.append(
                Medium(link, impairments, seed, station, antennas, radio, scenery, typical)
            )
        self.witnesses = [Witness(link, medium, memory) for medium in self.media]
        self.station = self._receiving_side(self.media[0], self.media[0].uplink)
        self.users = [self._receiving_side(medium, medium.downlink) for medium in self.media]

    def _receiving_side(self, medium: Medium, way: Direction) -> Side:
        hardware, impairments, wifi = way.receiver, self.impairments, None
        if impairments.wifi_rate:
            rms = way.gain * 10 ** ((impairments.wifi_db - self.link.backoff_db) / 20)
            wifi = Wifi(impairments.wifi_rate, rms, hardware, self.seed)
        sampler = Sampler(hardware, impairments, self.seed)
        noise_rms = medium.noise_rms(way, self.controls.numbered(0), 0.0)
        return Side(hardware, Receiver(noise_rms, sampler.period, wifi), sampler)


def _check_against(link: Link, impairments: Impairments) -> None:
    for antenna in (*impairments.dead_rx, *impairments.dead_tx):
        whole_number("a dead antenna", antenna, 0, link.antennas - 1)
    for antenna in (*impairments.loose_rx, *impairments.loose_tx, *impairments.noisy_rx):
        whole_number("a faulty antenna", antenna, 0, link.antennas - 1)
    for antenna in (*impairments.rx_jumps.values(), *impairments.tx_jumps.values()):
        whole_number("the antenna of a jump", antenna, 0, link.antennas - 1)
    if not 0.8 <= (impairments.coerced_rate or link.sample_rate) / link.sample_rate <= 1.25:
        raise ValueError(f"coerced_rate must be within 20% of {link.sample_rate:g} Hz")
