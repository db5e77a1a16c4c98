"""Several moving users before one station, and our loop among them."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.core.link import Band
from gnuradio.fddcsi.evaluation import StreamResult
from gnuradio.fddcsi.evaluation.exchange import pilots_through
from gnuradio.fddcsi.evaluation.noise import with_noise
from gnuradio.fddcsi.simulation import MobileScene, RayScene

from .cdl_scene import CdlScene
from .cdl_tables import PROFILES

BLOCK = 12  # tones in a resource block of 5G
TIMING_ERROR = 30e-9  # as in run_stream
_MOMENTS, _MOMENT_SPACING = 3, 4  # periods; neighbours would have much the same channel


def make_link(array: str, blocks: int, period: float) -> fddcsi.Link:
    return fddcsi.Link(
        array=array,
        subcarriers=BLOCK * blocks,
        subcarrier_spacing=30e3,
        uplink_carrier=3.5e9,
        downlink_carrier=3.8e9,
        sounding_period=period,
        turnaround=0.4 * period,
    )


def make_scene(channel: str, speed_kmh: float, users: int, drop: int) -> MobileScene:
    """A CDL profile, or a file of rays, whose users are shuffled and dealt out to the drops."""
    if channel in PROFILES:
        return CdlScene(channel, speed_kmh / 3.6)
    if not Path(channel).is_file():
        raise ValueError(f"{channel} is neither a file of rays nor one of {', '.join(PROFILES)}")
    available = len(RayScene(channel).users)
    if available < users:
        raise ValueError(f"{channel} has {available} users, and {users} are needed")
    deal, hand = divmod(drop, available // users)
    order = np.random.default_rng(deal).permutation(available)
    return RayScene(channel, speed_kmh / 3.6, users=order[hand * users : (hand + 1) * users])


@dataclass(frozen=True, eq=False)
class Drop:
    """One draw of the users. CSI from the pilots of period n is used at those of period n + 1."""

    link: fddcsi.Link
    scene: MobileScene
    users: int
    soundings: int
    snr_db: float
    seed: int

    @property
    def noise(self) -> float:
        return 10 ** (-self.snr_db / 10)

    @property
    def settled(self) -> range:
        """The periods whose bits and pilots are counted."""
        return range(self.soundings // 2, self.soundings)

    @property
    def moments(self) -> list[int]:
        """The periods whose CSI is scored."""
        return sorted(self.settled[::-_MOMENT_SPACING][:_MOMENTS])

    def pilot_time(self, period: int) -> float:
        return period * self.link.sounding_period + self.link.turnaround

    @cached_property
    def uplink(self) -> np.ndarray:
        """[user, period, subcarrier, antenna] during the soundings, before noise."""
        times = np.arange(self.soundings) * self.link.sounding_period
        every = self._paths(times)
        return np.array([[paths.uplink_channel(self.link) for paths in user] for user in every])

    @cached_property
    def heard_uplink(self) -> np.ndarray:
        return with_noise(np.random.default_rng([self.seed, 0]), self.uplink, self.noise)

    @cached_property
    def downlink(self) -> np.ndarray:
        """[user, period, subcarrier, antenna] during the pilots, and for one more period."""
        every = self._paths([self.pilot_time(period) for period in range(self.soundings + 1)])
        return np.array([[paths.downlink_channel(self.link) for paths in user] for user in every])

    @cached_property
    def at_use(self) -> np.ndarray:
        """[moment, user, resource block, antenna]: what all CSI is scored on."""
        return self.downlink[:, np.add(self.moments, 1), ::BLOCK].swapaxes(0, 1)

    @cached_property
    def perfect_beams(self) -> np.ndarray:
        return np.array([fddcsi.zero_forcing_weights(each, self.snr_db) for each in self.at_use])

    def rate(self, weights: Any) -> float:
        """The mean sum rate of beams in the shape of `at_use`."""
        return float(fddcsi.sum_rate(weights, self.at_use, self.snr_db).mean())

    def _paths(self, times: Any) -> list[list[Any]]:
        at = self.scene.at
        return [[at(self.link, self.seed, t, user) for t in times] for user in range(self.users)]


class Score(NamedTuple):
    """One setting of one method. Bits are for each user and period."""

    method: str
    setting: str
    rate: float
    down_bits: float = 0.0
    up_bits: float = 0.0

    @property
    def bits(self) -> float:
        return self.down_bits + self.up_bits


@dataclass
class CellRun:
    """Lists have an entry for each period, but `csi`, which has one for each moment."""

    csi: list[list[fddcsi.Reconstruction]] = field(default_factory=list)
    down_bits: list[float] = field(default_factory=list)  # for each user
    up_bits: list[float] = field(default_factory=list)
    pilots: list[int] = field(default_factory=list)
    pilot_energy: list[float] = field(default_factory=list)
    station_seconds: list[float] = field(default_factory=list)


def run_cell(drop: Drop, users: range | None = None, **options: Any) -> CellRun:
    """A `MultiUserLoop` and its users. Only bytes pass between them, and they share no clock."""
    link, users, run = drop.link, users or range(drop.users), CellRun()
    station = fddcsi.MultiUserLoop(link, **options)
    terminals = {user: fddcsi.UserLoop(link) for user in users}
    rng = np.random.default_rng([drop.seed, 1])

    def with_clock_error(channel: np.ndarray) -> np.ndarray:
        phase, lateness = rng.uniform(-1, 1, 2)
        turns = phase - link.downlink.offsets * lateness * TIMING_ERROR
        return channel * np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]

    for period in range(drop.soundings):
        soundings = {user: with_clock_error(drop.heard_uplink[user, period]) for user in users}
        seconds = -time.thread_time()
        for user in users:
            station.hear(user, soundings[user], period * link.sounding_period)
        plan = station.plan(drop.pilot_time(period))
        seconds += time.thread_time()

        reports = {}
        for user in users:
            heard = pilots_through(with_clock_error(drop.downlink[user, period]), plan)
            heard = with_noise(rng, heard, drop.noise)
            reports[user] = terminals[user].answer(plan.announcements[user], heard)

        seconds -= time.thread_time()
        for user in users:
            station.take_report(user, reports[user])
        csi = [station.predict(user, drop.pilot_time(period + 1)) for user in users]
        run.station_seconds.append(seconds + time.thread_time())
        if period in drop.moments:
            run.csi.append(csi)
        run.down_bits.append(8 * np.mean([len(each) for each in plan.announcements.values()]))
        run.up_bits.append(8 * np.mean([len(each) for each in reports.values()]))
        run.pilots.append(len(plan.weights))
        run.pilot_energy.append(float(np.sum(abs(plan.weights) ** 2)))
    return run


def run_alone(drop: Drop, user: int, **options: Any) -> StreamResult:
    """One of the users, with a `StationLoop` and pilots of its own."""
    link = drop.link

    def channel(band: Band, time: float) -> np.ndarray:
        every, start = (drop.uplink, 0) if band is link.uplink else (drop.downlink, link.turnaround)
        return every[user, max(round((time - start) / link.sounding_period), 0)]

    seed = np.random.default_rng([drop.seed, 3, user])
    return fddcsi.run_stream(link, channel, drop.soundings, drop.snr_db, seed=seed, **options)


def beams_of(csi: list[fddcsi.Reconstruction], snr_db: float) -> np.ndarray:
    """As the precoder block makes them: with each user's own error estimate and flags."""
    return fddcsi.zero_forcing_weights([each[::BLOCK] for each in csi], snr_db)
