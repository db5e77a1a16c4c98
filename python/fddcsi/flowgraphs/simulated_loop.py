"""The whole loop as one flowgraph: a station, a user, the simulated air and a scorer."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from gnuradio import gr
from numpy.typing import NDArray

from ..blocks.csi_scorer import csi_scorer
from ..blocks.message_block import MessageBlock
from ..blocks.pdu import Meta
from ..calibration import Calibration
from ..core.link import Link
from ..ends import base_station, user_terminal
from ..simulation import Impairments, Scene, fdd_channel
from ..waveform import burst_samples

ScoreHandler = Callable[[Meta, NDArray[Any]], None]

_LONGEST_PLAN = 64, 1024  # symbols, announcement bytes


def with_short_period(link: Link) -> Link:
    """Simulated time waits for the hosts, so a period need only hold the longest burst."""
    period = burst_samples(link, "downlink", *_LONGEST_PLAN) / link.sample_rate
    # With several soundings under way, a later answer tells the air that one went unheard.
    return replace(link, sounding_period=period, turnaround=4 * period)


class SimulatedLoop(gr.top_block):
    """It ends by itself after `soundings`. `station_options` are those of `base_station`."""

    def __init__(
        self,
        link: Link,
        on_score: ScoreHandler,
        *,
        soundings: int = 0,
        snr_db: float = 10.0,
        radio: str | Impairments = "ideal",
        scene: Scene | None = None,
        seed: int = 0,
        **station_options: Any,
    ) -> None:
        gr.top_block.__init__(self, "fddcsi_simulated_loop")
        self.handle_sigint = False  # or wait() would swallow Ctrl-C
        self.channel = channel = fdd_channel(link, snr_db, radio, scene, seed)
        self.station = station = base_station(link, time_grid=channel.time_grid, **station_options)
        self.user = user = user_terminal(
            link,
            feedback=station_options.get("feedback", "air"),
            first_number=0,
            time_grid=channel.time_grid,
        )
        self._scorer = csi_scorer(link, soundings=soundings)
        self._listener = MessageBlock("score_listener")
        self._listener.on_pdu("scores", on_score, backlog=256)

        self.connect(user, (channel, 0), user)
        for antenna in range(link.antennas):
            self.connect((station, antenna), (channel, 1 + antenna), (station, antenna))
        self.msg_connect(channel, "station_async_msgs", station, "async_msgs")
        self.msg_connect(channel, "user_async_msgs", user, "async_msgs")
        self.msg_connect(channel, "truth", self._scorer, "truth")
        self.msg_connect(station, "csi", self._scorer, "csi")
        self.msg_connect(self._scorer, "scores", self._listener, "scores")
        self.msg_connect(self._scorer, "done", channel, "command")

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            self.start()  # Ctrl-C may come before this returns
            yield
        finally:
            self.stop()
            self.wait()

    def counters(self) -> Counter[str]:
        return Counter(
            {
                f"{name}.{counter}": count
                for name in ("station", "user", "channel")
                for counter, count in sorted(getattr(self, name).counters().items())
                if count
            }
        )


def calibrate_on_splitter(link: Link, **loop_options: Any) -> Calibration:
    """Runs the lab's procedure on the simulated radios; their chains follow from the seed."""
    loop = SimulatedLoop(link, lambda meta, channels: None, **loop_options)
    loop.channel.connect_splitter()
    with loop.running():
        return loop.station.measure_chains()
