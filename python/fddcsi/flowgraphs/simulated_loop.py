"""The whole loop as one flowgraph: a station, its users, the simulated air and the scorers."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..blocks.csi_scorer import csi_scorer
from ..blocks.equalizer import equalizer
from ..blocks.message_block import MessageBlock
from ..blocks.pdu import Meta
from ..blocks.precoder import precoder
from ..blocks.qam_source import qam_source
from ..blocks.rate_scorer import RateScorer
from ..calibration import Calibration
from ..core.link import Link
from ..ends import base_station, user_terminal
from ..simulation import Impairments, Scene, fdd_channel
from ..waveform import burst_samples

ScoreHandler = Callable[[Meta, NDArray[Any]], None]

_LONGEST_PLAN = 64, 1024  # symbols, announcement bytes
_NUMBER_STRIDE = 1000  # between the first sounding numbers of two radios, which tell them apart
_QAM_ORDER, _DATA_SYMBOLS = 16, 4


def with_short_period(link: Link) -> Link:
    """Simulated time waits for the hosts, so a period need only hold the longest burst."""
    period = burst_samples(link, "downlink", *_LONGEST_PLAN) / link.sample_rate
    # With several soundings under way, a later answer tells the air that one went unheard.
    return replace(link, sounding_period=period, turnaround=4 * period)


class SimulatedLoop(gr.top_block):
    """It ends by itself after `soundings`. `station_options` are those of `base_station`.

    Args:
        predict: False scores, and precodes with, the newest CSI instead of the prediction.
        on_rate: If given, the users are sent data, and it gets the `RateScorer`'s result for each.
        numbers: The `user` of each radio, if not 0, 1, 2 and so on.
    """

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
        users: int = 1,
        path_loss_db: float | Sequence[float] = 0.0,
        predict: bool = True,
        on_rate: ScoreHandler | None = None,
        numbers: Sequence[int] | None = None,
        **station_options: Any,
    ) -> None:
        gr.top_block.__init__(self, "fddcsi_simulated_loop")
        self.handle_sigint = False  # or wait() would swallow Ctrl-C
        self.channel = channel = fdd_channel(
            link, snr_db, radio, scene, seed, users=users, path_loss_db=path_loss_db
        )
        shared: dict[str, Any] = {"time_grid": channel.time_grid, "users": users}
        self.station = station = base_station(link, **shared, **station_options)
        shared["feedback"] = station_options.get("feedback", "air")
        self.users = [
            user_terminal(link, user=number, first_number=index * _NUMBER_STRIDE, **shared)
            for index, number in enumerate(range(users) if numbers is None else numbers)
        ]
        self.user = self.users[0]
        self._scorer = csi_scorer(link, soundings=soundings, users=users)
        self._listener = MessageBlock("score_listener")
        self._listener.on_pdu("scores", on_score, backlog=None)

        for index, user in enumerate(self.users):
            self.connect(user, (channel, index), user)
            self.msg_connect(channel, f"user_async_msgs{index or ''}", user, "async_msgs")
            if shared["feedback"] == "wired":
                self.msg_connect(station, "announcements", user, "announcements")
                self.msg_connect(user, "reports", station, "reports")
        for antenna in range(link.antennas):
            self.connect((station, antenna), (channel, users + antenna), (station, antenna))
        self.msg_connect(channel, "station_async_msgs", station, "async_msgs")
        self.msg_connect(channel, "truth", self._scorer, "truth")
        self.msg_connect(station, "csi", self._scorer, "csi")
        if predict:
            self.msg_connect(station, "predictions", self._scorer, "predictions")
        self.msg_connect(self._scorer, "scores", self._listener, "scores")
        self.msg_connect(self._scorer, "done", channel, "command")
        if on_rate:
            self._send_data(link, users, predict, on_rate)

    def _send_data(self, link: Link, users: int, predict: bool, on_rate: ScoreHandler) -> None:
        self._data_blocks = source, sender, receiver, scorer = (
            qam_source(link, order=_QAM_ORDER, symbols=_DATA_SYMBOLS, users=users),
            precoder(link, predict=predict, users=users),
            equalizer(link, users=users, order=_QAM_ORDER),
            RateScorer(link, users, _QAM_ORDER),
        )
        self._listener.on_pdu("rates", on_rate, backlog=None)
        self.msg_connect(self.station, "sent", source, "trigger")
        self.msg_connect(self.station, "csi", sender, "csi")
        self.msg_connect(source, "pdus", sender, "pdus")
        self.msg_connect(sender, "pdus", self.station, "data")
        for user in self.users:
            self.msg_connect(user, "data", receiver, "pdus")
        self.msg_connect(receiver, "pdus", scorer, "frames")
        self.msg_connect(self.channel, "truth", scorer, "truth")
        self.msg_connect(scorer, "rates", self._listener, "rates")
        # Simulated time does not wait for data, so some frames are kept in hand.
        for _ in range(2):
            source.to_basic_block()._post(pmt.intern("trigger"), pmt.PMT_NIL)

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            self.start()  # Ctrl-C may come before this returns
            yield
        finally:
            self.stop()
            self.wait()

    def counters(self) -> Counter[str]:
        """Those of several users are summed."""
        users = sum((user.counters() for user in self.users), Counter[str]())
        parts = {
            "station": self.station.counters(),
            "user": users,
            "channel": self.channel.counters(),
        }
        return Counter(
            {
                f"{name}.{counter}": count
                for name, counters in parts.items()
                for counter, count in sorted(counters.items())
                if count
            }
        )


def calibrate_on_splitter(link: Link, **loop_options: Any) -> Calibration:
    """Runs the lab's procedure on the simulated radios; their chains follow from the seed."""
    loop = SimulatedLoop(with_short_period(link), lambda meta, channels: None, **loop_options)
    loop.channel.connect_splitter()
    with loop.running():
        return loop.station.measure_chains()
