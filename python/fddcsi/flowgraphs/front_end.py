"""One end's radio as the headless flowgraphs see it: a USRP, or a simulated one."""

from dataclasses import dataclass
from typing import Any

from gnuradio import blocks

from ..config.link_file import LinkFile
from ..config.settings import RadioSettings
from ..core.link import Link
from ..radio.usrp import open_usrp
from ..simulation import (
    Impairments,
    MovingScene,
    RandomScene,
    simulated_station_radio,
    simulated_user_radio,
)
from .simulated_loop import with_short_period

_SIMULATED = "simulated"


@dataclass(frozen=True)
class FrontEnd:
    """`link` is the link as this radio runs it, and `device` the radio's identity."""

    link: Link
    source: Any
    sink: Any
    time_grid: int
    device: str

    def leave_silent(self, top: Any) -> None:
        """For a station that only listens."""

    def reference_connected(self, angle: float | None) -> None:
        """Someone has set up the splitter, or the user at `angle`."""

    def antennas_connected(self) -> None:
        """Someone has put the antennas back."""


class _SimulatedStation(FrontEnd):
    """It swaps its own cables."""

    def leave_silent(self, top: Any) -> None:
        nothing = blocks.vector_source_c([])
        for antenna in range(self.link.antennas):
            top.connect(nothing, (self.sink, antenna))

    def reference_connected(self, angle: float | None) -> None:
        self.source.connect_reference(angle or 0.0)

    def antennas_connected(self) -> None:
        self.source.connect_antennas()


def usrp_front_end(link: Link, radio: RadioSettings, transmit: bool) -> FrontEnd:
    source, sink, device = open_usrp(radio, transmit)
    return FrontEnd(link, source, sink, radio.time_grid, device)


def simulated_station(setup: LinkFile, address: str, snr_db: float, seed: int) -> FrontEnd:
    """Leaves out the silence between bursts, but sounds no more often than the link does."""
    link = with_short_period(setup.link)
    scene = MovingScene() if setup.loop.tracking else RandomScene()
    pace = 1 / setup.link.sounding_period
    radio = simulated_station_radio(link, address, snr_db, "realistic", scene, seed, pace=pace)
    return _SimulatedStation(link, radio, radio, radio.time_grid, _SIMULATED)


def simulated_user(setup: LinkFile, address: str) -> FrontEnd:
    link = with_short_period(setup.link)
    radio = simulated_user_radio(link, address)
    return FrontEnd(link, radio, radio, Impairments.realistic().time_grid, _SIMULATED)
