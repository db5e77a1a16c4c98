"""One run of the calibration procedure, from soundings and answered probes to a Calibration."""

import itertools
from datetime import datetime, timezone

import numpy as np

from ..core.bounded import BoundedDict
from ..core.checks import finite_number, whole_number
from ..core.link import Link
from ..core.metrics import Channel
from . import probes
from .calibration import Calibration
from .chain_average import ChainAverage


class ChainMeasurement:
    """Complete once every chain has been seen `soundings` times; TX chains only if `transmits`."""

    def __init__(self, link: Link, reference_angle: float, soundings: int, transmits: bool) -> None:
        if abs(finite_number("reference_angle", reference_angle)) > np.pi / 2:
            raise ValueError(f"reference_angle is in radians, within ±π/2, not {reference_angle}")
        self._link = link = link.on_air()
        self._wanted = whole_number("soundings", soundings, 1, 10_000)
        self._heard = 0
        # These may have been under way before the cables were changed.
        self._stale = 2 + int(2 * link.turnaround / link.sounding_period)
        self._rx = ChainAverage("RX", link.uplink, reference_angle)
        self._tx = ChainAverage("TX", link.downlink, reference_angle) if transmits else None
        self._groups = probes.probe_groups(link.antennas)
        self._turns = itertools.count()
        self._unanswered: BoundedDict[int, list[int]] = BoundedDict(256)

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        looks = [average.looks for average in (self._rx, self._tx) if average]
        return float(np.minimum(looks, self._wanted).mean() / self._wanted)

    @property
    def waiting_for(self) -> str:
        if self._rx.looks.min() < self._wanted:
            return "no sounding was heard: check that the user is running, and its cable and gain"
        return "the user does not answer: check the TX cables and gain, and the user's RX gain"

    def add_sounding(self, channel: Channel, noise_variance: float) -> None:
        if channel.shape != self._link.uplink.shape:
            raise ValueError(
                f"a sounding's shape is {self._link.uplink.shape}, not {channel.shape}"
            )
        self._heard += 1
        if self._heard > self._stale and self._rx.looks.min() < self._wanted:
            responses = [self._rx.smoother.fit(column) for column in channel.T]
            self._rx.add(range(len(responses)), responses, noise_variance)

    def next_probe(self, sounding: int) -> tuple[Channel, Channel]:
        """The weights of the probe that answers `sounding`, and those of its preamble."""
        turn = next(self._turns)
        rounds, index = divmod(turn, len(self._groups))
        group = self._groups[index]
        if self._heard > self._stale:
            self._unanswered.put(sounding, group)
        # Antennas take turns with the preamble: a beam could cancel, and any one may be dead.
        control = np.zeros(self._link.antennas, np.complex64)
        control[group[rounds % len(group)]] = 1
        return probes.probe_weights(self._link.downlink, group), control

    def add_answer(self, data: bytes) -> None:
        if self._tx is None:
            return
        sounding, responses, noise_variance = probes.read_answer(self._tx.smoother, data)
        group = self._unanswered.pop(sounding, [])
        if len(group) == len(responses) and self._tx.looks[group].min() < self._wanted:
            self._tx.add(group, responses, noise_variance)

    def result(self) -> Calibration:
        return Calibration(
            rx=self._rx.chains(),
            tx=self._tx.chains() if self._tx else None,
            uplink_carrier=self._link.uplink_carrier,
            downlink_carrier=self._link.downlink_carrier,
            subcarrier_spacing=self._link.subcarrier_spacing,
            sample_rate=self._link.sample_rate,
            time=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        )
