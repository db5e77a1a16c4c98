"""The simulated radios as hierarchical blocks."""

from collections import Counter
from typing import Any

import pmt
from gnuradio import gr

from ..blocks.back_pressure import wait_for_listeners
from ..blocks.message_block import Tally
from ..blocks.pdu import Meta, make_pdu
from ..core.checks import finite_number
from ..core.link import Link
from .air import Air
from .hardware import End
from .impairments import Impairments, impairments_of
from .local import LocalRadio
from .propagation import Samples
from .radio import Radio
from .remote import HostingRadio, RemoteRadio
from .scenes import Scene
from .streams import Sink, Source

_PATIENCE = 5.0
_ADDRESS = "127.0.0.1:52800"


class _Radios(gr.hier_block2):
    """Holds a sink and a source for each end. They share no stream, so there is no cycle."""

    def __init__(self, name: str, link: Link, ports: int, tally: Tally, radio: Radio) -> None:
        signature = gr.io_signature(ports, ports, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, name, signature, signature)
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
        self.message_port_register_hier_in("command")
        self.msg_connect(self, "command", source, "command")

    def _add_radio(self, radio: Radio, end: End, first_port: int, async_port: str) -> Source:
        link = self._link
        channels = link.antennas if end is End.STATION else 1
        carrier = link.uplink_carrier if end is End.STATION else link.downlink_carrier
        source = Source(radio, channels, carrier)
        sink = Sink(radio, channels, link, self._tally)
        self._parts += [source, sink]
        for channel in range(channels):
            self.connect((self, first_port + channel), (sink, channel))
            self.connect((source, channel), (self, first_port + channel))
        self.message_port_register_hier_out(async_port)
        self.msg_connect(source, "async_msgs", self, async_port)
        return source


class _AirHost(_Radios):
    """A block that holds the air and the station's radio.

    Its controls act from the next sounding that the user sends, and return that one's number.
    """

    def __init__(self, name: str, air: Air, radio: Radio, first_port: int, async_port: str) -> None:
        super().__init__(name, air.link, first_port + air.link.antennas, air.tally, radio)
        self._air = air
        source = self._add_radio(radio, End.STATION, first_port, async_port)
        self._add_command_port(source)

        def publish_truth(meta: Meta, channel: Samples) -> None:
            wait_for_listeners(source, "truth", air.tally, lambda: air.is_receiving(End.STATION))
            source.message_port_pub(pmt.intern("truth"), make_pdu(meta, channel))

        air.on_truth = publish_truth
        source.message_port_register_out(pmt.intern("truth"))
        self.message_port_register_hier_out("truth")
        self.msg_connect(source, "truth", self, "truth")

    @property
    def time_grid(self) -> int:
        """The radios take only a `tx_time` that is a multiple of this many samples."""
        return self._air.impairments.time_grid

    def connect_antennas(self) -> int:
        """Puts the scene between the radios, as at the start."""
        return self._air.controls.connect(None)

    def connect_splitter(self) -> int:
        """Cables the user to all of the station's ports: a flat channel, equal on each."""
        return self._air.controls.connect(0.0)

    def connect_reference(self, angle: float) -> int:
        """Leaves a single path, from `angle` radians off broadside."""
        return self._air.controls.connect(finite_number("angle", angle))

    def set_snr_db(self, snr_db: float) -> int:
        return self._air.controls.set_snr_db(snr_db)

    def set_user_angle(self, angle: float) -> int:
        """Turns the whole scene by `angle` radians about the array."""
        return self._air.controls.set_user_angle(angle)

    def retune(self) -> int:
        """Gives the station's chains new phases, as tuning a device again does."""
        return self._air.controls.retune()


class fdd_channel(_AirHost):
    """A user's radio, a station's radio and the multipath channel between them.

    Stream port 0 is the user's and ports 1..M are the station's: inputs are transmitted, outputs
    received. Messages out: `truth`, `station_async_msgs`, `user_async_msgs`. In: `command`, a dict
    whose key `stop` ends the streams.

    Args:
        snr_db: Per antenna and unit-power tone, on each sounding's mean channel power.
        radio: "ideal", "realistic" or an `Impairments`.
        scene: `RandomScene()` unless given.
        user_angle: Turns the scene by this many radians.
        patience: Wall-clock seconds for which simulated time waits for a burst that is due.
        pace: At most this many sounding periods pass in a wall-clock second.
    """

    def __init__(
        self,
        link: Link,
        snr_db: float = 10.0,
        radio: str | Impairments = "ideal",
        scene: Scene | None = None,
        seed: int = 0,
        *,
        user_angle: float = 0.0,
        patience: float = _PATIENCE,
        pace: float | None = None,
    ) -> None:
        air = Air(link, snr_db, impairments_of(radio), scene, seed, patience, pace)
        air.controls.set_user_angle(user_angle)
        super().__init__("fdd_channel", air, LocalRadio(air, End.STATION), 1, "station_async_msgs")
        self._add_radio(LocalRadio(air, End.USER), End.USER, 0, "user_async_msgs")


class simulated_station_radio(_AirHost):
    """The station's half of `fdd_channel`, which a `simulated_user_radio` joins over TCP.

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
        scene: Scene | None = None,
        seed: int = 0,
        *,
        user_angle: float = 0.0,
        patience: float = _PATIENCE,
        pace: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        air = Air(link, snr_db, impairments_of(radio), scene, seed, patience, pace)
        air.controls.set_user_angle(user_angle)
        host = HostingRadio(air, address, allow_remote, patience)
        super().__init__("simulated_station_radio", air, host, 0, "async_msgs")
        self.address = host.address


class simulated_user_radio(_Radios):
    """The user's radio on the air of a `simulated_station_radio`, usually in another process.

    One stream in and out; messages out `async_msgs`, in `command`. While there is no station at
    `address`, it gives no samples and keeps trying.
    """

    def __init__(self, link: Link, address: str = _ADDRESS, *, allow_remote: bool = False) -> None:
        tally = Tally("simulated_user_radio")
        radio = RemoteRadio(link, address, allow_remote, tally)
        super().__init__("simulated_user_radio", link, 1, tally, radio)
        self._add_command_port(self._add_radio(radio, End.USER, 0, "async_msgs"))


def _asks_to_stop(command: Any) -> bool:
    """Takes a dict or a single pair, and ignores other keys, as gr-uhd does."""
    stop = pmt.intern("stop")
    while pmt.is_pair(command):
        entry = pmt.car(command)
        if pmt.eq(entry, stop) or (pmt.is_pair(entry) and pmt.eq(pmt.car(entry), stop)):
            return True
        command = pmt.cdr(command)
    return False
