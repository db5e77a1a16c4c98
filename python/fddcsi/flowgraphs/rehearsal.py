"""Simulated radios in place of the USRPs, to rehearse a run or the bench self-test."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gnuradio import blocks

from ..blocks.pdu import DeviceTime
from ..blocks.turns import prompt_period
from ..config import LinkFile
from ..config.budget import AIMED_LEVEL_DBFS, AIMED_SNR_DB, ATTENUATION_DB, cabled_budget
from ..config.settings import RadioSettings
from ..core.link import Link
from ..simulation import (
    ClusterScene,
    FixedScene,
    Impairments,
    MovingScene,
    RandomScene,
    Scene,
    fdd_channel,
    simulated_station_radio,
    simulated_user_radio,
)
from .front_end import FrontEnd
from .simulated_loop import with_short_period

_SIMULATED = "simulated"
_HOST_DELAY = 1e-3  # seconds, of the bench's simulated host
_FAULT_INTERVAL = 7  # soundings
_DEAF_PATIENCE = 0.1  # seconds for which the air waits for a station that cannot hear the user


class Fault(NamedTuple):
    """What it is; the simulator's settings for it; and what those cannot express."""

    description: str
    impairments: dict[str, Any] | None = None
    loss_db: float = 0.0
    host_delay: float = 0.0
    recurring: str = ""


_LAST = (-1,)  # stands for the last antenna
FAULTS = {
    "unplugged": Fault("no cable between the radios", loss_db=70),
    "weak": Fault("20 dB too much attenuation", loss_db=20),
    "strong": Fault("no attenuator", loss_db=-ATTENUATION_DB),
    "dead-rx": Fault("a dead RX chain", {"dead_rx": _LAST}),
    "dead-tx": Fault("a dead TX chain", {"dead_tx": _LAST}),
    "loose-rx": Fault("a loose RX connector", {"loose_rx": (0,)}),
    "loose-tx": Fault("a loose TX connector", {"loose_tx": _LAST}),
    "noisy-rx": Fault("a noisy RX chain", {"noisy_rx": _LAST}),
    "offset": Fault("an oscillator that is 15 ppm off", {"clock_offset_ppm": 15.0}),
    "settling": Fault("transmitters that take 60 µs to settle", {"settling_time": 60e-6}),
    "wifi": Fault("Wi-Fi that leaks in", {"wifi_rate": 1000.0}),
    "overflows": Fault("dropped samples", recurring="station_overflow"),
    "slow-host": Fault("a station's host that takes 25 ms to answer", host_delay=25e-3),
}


@dataclass(frozen=True)
class _Simulated(FrontEnd):
    """Its gains count from those of `radio`."""

    radio: RadioSettings = field(kw_only=True)

    def _changes(self, radio: RadioSettings) -> tuple[float, float]:
        return radio.rx_gain_db - self.radio.rx_gain_db, radio.tx_gain_db - self.radio.tx_gain_db


class _SimulatedUser(_Simulated):
    def set_gains(self, radio: RadioSettings) -> None:
        self.source.set_gains(*self._changes(radio))


class _SimulatedStation(_Simulated):
    """It swaps its own cables."""

    def join(self, top: Any, end: Any, channels: int, transmits: bool) -> None:
        super().join(top, end, channels, transmits)
        if not transmits:
            nothing = blocks.vector_source_c([])
            for antenna in range(channels):
                top.connect(nothing, (self.sink, antenna))

    def set_gains(self, radio: RadioSettings) -> None:
        self.source.set_gains("station", *self._changes(radio))

    def reference_connected(self, angle: float | None) -> None:
        if angle is None:
            self.source.connect_splitter()
        else:
            self.source.connect_reference(angle)

    def antennas_connected(self) -> None:
        self.source.connect_antennas()


@dataclass(frozen=True)
class _BenchStation(FrontEnd):
    """Simulated time waits for the real host, so a simulated one stands in for it."""

    spare_time: float = field(kw_only=True)

    def lead(self, tx_time: DeviceTime) -> float:
        return self.spare_time


def simulated_station(
    setup: LinkFile, address: str, snr_db: float, seed: int, user_angle: float | None
) -> FrontEnd:
    """Leaves out the silence between bursts, but sounds no more often than the link does."""
    link, impairments = _shortened(setup), Impairments.realistic()
    scene = _scene(setup, user_angle)
    pace = 1 / setup.link.sounding_period
    air = simulated_station_radio(
        link,
        address,
        snr_db,
        impairments,
        scene,
        seed,
        users=setup.loop.users,
        pace=pace,
    )
    injected = tuple(impairments.describe())
    return _SimulatedStation(
        link, air, air, air.time_grid, _SIMULATED, injected=injected, radio=setup.station
    )


def simulated_user(setup: LinkFile, address: str, user: int) -> FrontEnd:
    link, impairments = _shortened(setup), Impairments.realistic()
    air, injected = simulated_user_radio(link, address, user=user), tuple(impairments.describe())
    return _SimulatedUser(
        link,
        air,
        air,
        impairments.time_grid,
        _SIMULATED,
        injected=injected,
        radio=setup.radio_of(user),
    )


def _scene(setup: LinkFile, user_angle: float | None) -> Scene:
    if user_angle is not None:
        prefix = setup.link.cyclic_prefix / setup.link.sample_rate
        return FixedScene([0, 0.1 * prefix, 0.3 * prefix], [user_angle, -0.6, 0.9], [1, 0.3j, -0.2])
    if setup.loop.tracking:
        return MovingScene()
    return ClusterScene() if setup.loop.users > 1 or setup.loop.self_calibrate else RandomScene()


def _shortened(setup: LinkFile) -> Link:
    """The link with a period that just holds its bursts, and a turn for each user."""
    link = with_short_period(setup.link)
    if setup.loop.users == 1:
        return link
    turns = prompt_period(link, setup.loop.users) - 2 * link.turnaround
    period = link.sounding_period + turns
    return replace(link, sounding_period=period, turnaround=2 * period)


def simulated_bench(
    setup: LinkFile, fault_names: Collection[str], seed: int
) -> tuple[FrontEnd, FrontEnd]:
    """A station and a user on a splitter, at the levels that the link file's gains give."""
    link, faults = with_short_period(setup.link), [FAULTS[name] for name in fault_names]
    host_delay = max([_HOST_DELAY, *(fault.host_delay for fault in faults)])
    impairments = _bench_impairments(setup, faults, late=host_delay > setup.link.turnaround)
    loss_db = sum(fault.loss_db for fault in faults)
    (up_level, up_snr), (down_level, down_snr) = (
        _reception(setup, *ends, loss_db)
        for ends in ((setup.user, setup.station), (setup.station, setup.user))
    )
    patience: dict[str, Any] = {"patience": _DEAF_PATIENCE} if up_snr < 0 else {}
    snr_db = max(up_snr, down_snr)  # a simulated transmitter that is turned up would compress
    air = fdd_channel(link, snr_db, impairments, seed=seed, **patience)
    air.connect_splitter()
    noise_dbfs = air.burst_level_dbfs - snr_db
    air.set_gains("station", up_level - up_snr - noise_dbfs, down_snr - snr_db)
    air.set_gains("user", down_level - down_snr - noise_dbfs, up_snr - snr_db)

    injected = (
        *(fault.description for fault in faults),
        *_bench_impairments(setup, [], late=False).describe(),
        f"a host that takes {_HOST_DELAY * 1e3:g} ms" * (host_delay == _HOST_DELAY),
    )
    radio = link, air, air, air.time_grid, _SIMULATED
    spare_time = setup.link.turnaround - host_delay
    station = _BenchStation(
        *radio, 1, "station_async_msgs", tuple(filter(None, injected)), spare_time=spare_time
    )
    return station, FrontEnd(*radio, 0, "user_async_msgs")


def _bench_impairments(setup: LinkFile, faults: list[Fault], late: bool) -> Impairments:
    """A sound radio in cables has none of the realistic radio's antennas, Wi-Fi or mishaps."""
    recurring = [fault.recurring for fault in faults if fault.recurring] + ["station_late"] * late
    changes: dict[str, Any] = {"coupling_db": None, "element_pattern_db": 0.0, "wifi_rate": 0.0}
    changes |= {"settling_time": 0.0, "fault_interval": None}
    if recurring:
        changes |= {"fault_interval": _FAULT_INTERVAL, "fault_kinds": tuple(recurring)}
    for fault in faults:
        for name, value in (fault.impairments or {}).items():
            changes[name] = (setup.link.antennas - 1,) if value == _LAST else value
    return replace(Impairments.realistic(), **changes)


def _reception(
    setup: LinkFile, sender: RadioSettings, receiver: RadioSettings, loss_db: float
) -> tuple[float, float]:
    """The level in dBFS and the SNR in dB. Devices of unknown kind are just right at 0 dB."""
    if budget := cabled_budget(setup.link, sender, receiver, ATTENUATION_DB + loss_db):
        return budget.level_dbfs, budget.snr_db
    gain_db = sender.tx_gain_db - loss_db
    return AIMED_LEVEL_DBFS + gain_db + receiver.rx_gain_db, AIMED_SNR_DB + gain_db
