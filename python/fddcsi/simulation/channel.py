"""The simulated radios as hierarchical blocks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pmt

from ..blocks.back_pressure import wait_for_listeners
from ..blocks.hier_block import HierBlock
from ..blocks.message_block import Tally
from ..blocks.pdu import Meta, make_pdu
from ..core.link import Link
from .air import Air
from .control_panel import ControlPanel, checked_snr_db, place_users
from .impairments import Impairments, impairments_of
from .local import LocalRadio
from .propagation import Samples
from .radio import Radio
from .remote import HostingRadio, RemoteRadio
from .scenes import Scene
from .streams import Sink, Source
from .world import World

_PATIENCE = 5.0  # seconds
_ANTENNAS_PER_PATIENCE = 32  # a larger array's station needs longer for each sounding
_ADDRESS = "127.0.0.1:52800"


class _Radios(HierBlock):
    """Holds a sink and a source for each radio. They share no stream, so there is no cycle."""

    def __init__(self, name: str, link: Link, ports: int, tally: Tally, radio: Radio) -> None:
        HierBlock.__init__(self, name, ports, ports)
        self._link, self._tally, self._radio = link, tally, radio
        self._parts: list[Any] = []  # a Python block that nobody holds crashes the flowgraph

    def counters(self) -> Counter[str]:
        """What has been sent, injected and refused so far. A counter never bumped reads 0."""
        return self._tally.snapshot()

    def finish(self) -> None:
        """Ends the streams, as the `stop` command does."""
        self._radio.finish()

    def _add_command_port(self, source: Source) -> None:
        radio = self._radio

        def obey(command: Any) -> None:
            if _asks_to_stop(command):
                radio.finish()

        source.obey = obey  # GNU Radio looks a handler up on the block by its name
        source.message_port_register_in(pmt.intern("command"))
        source.set_msg_handler(pmt.intern("command"), obey)
        self._expose_input("command", source, "command")

    def _add_radio(
        self, radio: Radio, is_station: bool, first_port: int, async_port: str
    ) -> Source:
        link = self._link
        channels = link.antennas if is_station else 1
        carrier = link.uplink_carrier if is_station else link.downlink_carrier
        source = Source(radio, channels, carrier, self._tally)
        sink = Sink(radio, channels, link, self._tally)
        self._parts += [source, sink]
        for channel in range(channels):
            self.connect((self, first_port + channel), (sink, channel))
            self.connect((source, channel), (self, first_port + channel))
        self._expose_output(async_port, source, "async_msgs")
        return source


class _AirHost(_Radios, ControlPanel):
    """A block that holds the air and the station's radio."""

    def __init__(self, name: str, air: Air, radio: Radio, first_port: int, async_port: str) -> None:
        link, station = air.world.link, air.world.station
        _Radios.__init__(self, name, link, first_port + link.antennas, air.tally, radio)
        ControlPanel.__init__(self, air.world, air.tally)
        source = self._add_radio(radio, True, first_port, async_port)
        self._add_command_port(source)

        def publish_truth(meta: Meta, channel: Samples) -> None:
            wait_for_listeners(source, "truth", air.tally, lambda: air.is_receiving(station))
            source.message_port_pub(pmt.intern("truth"), make_pdu(meta, channel))

        air.courier.on_truth = publish_truth
        source.message_port_register_out(pmt.intern("truth"))
        self._expose_output("truth", source, "truth")

    @property
    def time_grid(self) -> int:
        """The radios take only a `tx_time` that is a multiple of this many samples."""
        return self._world.impairments.time_grid

    @property
    def burst_level_dbfs(self) -> float:
        """The RMS of a sounding at the station, through a channel of unit power at the start."""
        return 20 * math.log10(self._world.media[0].uplink.gain) - self._link.backoff_db


class fdd_channel(_AirHost):
    """The users' radios, a station's radio and the multipath channels between them.

    The first `users` stream ports are the users' and the next M the station's: inputs are
    transmitted, outputs received. Messages out: `truth`, `station_async_msgs`, and
    `user_async_msgs0` and so on, of which the first is also `user_async_msgs`. In: `command`, a
    dict whose key `stop` ends the streams.

    Args:
        snr_db: Per antenna and unit-power tone, on each burst's mean channel power. With several
            users, on a channel of unit power.
        radio: "ideal", "realistic" or an `Impairments`.
        scene: One for all users, who each get their own draw of it, or a list with one for each.
            Unless given, `RandomScene()` for one user and `ClusterScene()` for several.
        users: From 1 to 16.
        path_loss_db: Weakens the users' signals in both directions: one number, or one for each.
        user_angle: Turns the scene by this many radians.
        patience: Wall-clock seconds for which simulated time waits for a burst that is due.
            Unless given 5, or 5 for every 32 antennas if that is more.
        pace: At most this many sounding periods pass in a wall-clock second.
    """

    def __init__(
        self,
        link: Link,
        snr_db: float = 10.0,
        radio: str | Impairments = "ideal",
        scene: Scene | Sequence[Scene] | None = None,
        seed: int = 0,
        *,
        users: int = 1,
        path_loss_db: float | Sequence[float] = 0.0,
        user_angle: float = 0.0,
        patience: float | None = None,
        pace: float | None = None,
    ) -> None:
        world = World(link, checked_snr_db(snr_db), impairments_of(radio), scene, seed, users)
        place_users(world, path_loss_db, user_angle)
        patience = _patience(link, patience)
        air = Air(world, patience, pace)
        station = LocalRadio(air, world.station)
        super().__init__("fdd_channel", air, station, users, "station_async_msgs")
        for user, side in enumerate(world.users):
            source = self._add_radio(LocalRadio(air, side), False, user, f"user_async_msgs{user}")
            if user == 0:  # GRC leaves the number off a single port
                self._expose_output("user_async_msgs", source, "async_msgs")


class simulated_station_radio(_AirHost):
    """The station's half of `fdd_channel`, which each `simulated_user_radio` joins over TCP.

    M streams in and out; messages out `async_msgs` and `truth`, in `command`. The arguments are
    `fdd_channel`'s, and:

    Args:
        address: "host:port" to listen on. Port 0 takes a free one, which `.address` then tells.
        allow_remote: Accept an address that is not loopback. Nobody is authenticated.
    """

    def __init__(
        self,
        link: Link,
        address: str = _ADDRESS,
        snr_db: float = 10.0,
        radio: str | Impairments = "ideal",
        scene: Scene | Sequence[Scene] | None = None,
        seed: int = 0,
        *,
        users: int = 1,
        path_loss_db: float | Sequence[float] = 0.0,
        user_angle: float = 0.0,
        patience: float | None = None,
        pace: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        world = World(link, checked_snr_db(snr_db), impairments_of(radio), scene, seed, users)
        place_users(world, path_loss_db, user_angle)
        patience = _patience(link, patience)
        air = Air(world, patience, pace)
        host = HostingRadio(air, address, allow_remote, patience)
        super().__init__("simulated_station_radio", air, host, 0, "async_msgs")
        self.address = host.address


class simulated_user_radio(_Radios):
    """A user's radio on the air of a `simulated_station_radio`, usually in another process.

    One stream in and out; messages out `async_msgs`, in `command`. While there is no station at
    `address`, it gives no samples and keeps trying.

    Args:
        user: Which of the air's users this is. Without it, or if that one is taken, a free one.
    """

    def __init__(
        self,
        link: Link,
        address: str = _ADDRESS,
        *,
        user: int | None = None,
        allow_remote: bool = False,
    ) -> None:
        tally = Tally("simulated_user_radio")
        radio = RemoteRadio(link, address, allow_remote, user, tally)
        super().__init__("simulated_user_radio", link, 1, tally, radio)
        self._add_command_port(self._add_radio(radio, False, 0, "async_msgs"))
        self._remote = radio

    def set_gains(self, rx_db: float = 0.0, tx_db: float = 0.0) -> None:
        """As `fdd_channel.set_gains` for this user."""
        try:
            self._remote.set_gains(rx_db, tx_db)
        except ValueError as error:
            self._tally.warn("bad_settings", f"ignored set_gains: {error}")


def _patience(link: Link, given: float | None) -> float:
    return _PATIENCE * max(link.antennas / _ANTENNAS_PER_PATIENCE, 1) if given is None else given


def _asks_to_stop(command: Any) -> bool:
    """Takes a dict or a single pair, and ignores other keys, as gr-uhd does."""
    stop = pmt.intern("stop")
    while pmt.is_pair(command):
        entry = pmt.car(command)
        if pmt.eq(entry, stop) or (pmt.is_pair(entry) and pmt.eq(pmt.car(entry), stop)):
            return True
        command = pmt.cdr(command)
    return False
