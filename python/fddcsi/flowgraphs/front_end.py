"""One end's radio as the headless flowgraphs see it: a USRP, or a simulated one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..blocks.pdu import DeviceTime
from ..config.settings import RadioSettings
from ..core.link import Link
from ..radio.usrp import RadioClock, open_usrp, set_gains


@dataclass(frozen=True)
class FrontEnd:
    """A radio.

    Attributes:
        link: The link as this radio runs it.
        device: The radio's identity.
        first_port, async_port: Its streams and its reports, on blocks that hold several radios.
        injected: What a simulated radio does wrong on purpose. None for a real one.
    """

    link: Link
    source: Any
    sink: Any
    time_grid: int
    device: str
    first_port: int = 0
    async_port: str = "async_msgs"
    injected: tuple[str, ...] | None = None

    def received(self, channel: int) -> tuple[Any, int]:
        return self.source, self.first_port + channel

    def join(self, top: Any, end: Any, channels: int, transmits: bool) -> None:
        for channel in range(channels):
            top.connect(self.received(channel), (end, channel))
            if transmits:
                top.connect((end, channel), (self.sink, self.first_port + channel))
        if transmits:
            top.msg_connect(self.sink, self.async_port, end, "async_msgs")

    def set_gains(self, radio: RadioSettings) -> None:
        """While the flowgraph runs."""
        raise NotImplementedError

    def lead(self, tx_time: DeviceTime) -> float:
        """The seconds that a burst for this time would have to spare if it were sent now."""
        raise NotImplementedError

    def read_clock(self) -> None:
        """Keeps `lead` true. Call it about once a second."""

    def reference_connected(self, angle: float | None) -> None:
        """Someone has set up the splitter, or the user at `angle`."""

    def antennas_connected(self) -> None:
        """Someone has put the antennas back."""


class _Usrp(FrontEnd):
    @cached_property
    def _clock(self) -> RadioClock:
        return RadioClock(self.source)

    def set_gains(self, radio: RadioSettings) -> None:
        set_gains(radio, self.source, self.sink)

    def lead(self, tx_time: DeviceTime) -> float:
        return self._clock.lead(tx_time.seconds + tx_time.fraction)

    def read_clock(self) -> None:
        self._clock.read()


def usrp_front_end(link: Link, radio: RadioSettings, transmit: bool) -> FrontEnd:
    source, sink, device = open_usrp(radio, transmit)
    return _Usrp(link, source, sink, radio.time_grid, device)
