"""Sets the rates that simulated users measure beside those that perfect CSI would give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.bounded import BoundedDict
from ..core.link import Link
from ..evaluation.scoring import perfect_rates
from .csi_scorer import MAX_WAITING
from .loop_pdus import sounding_number, user_number
from .message_block import MessageBlock
from .pdu import Meta, require


class RateScorer(MessageBlock):
    """Inputs: `truth`; `frames` from an equalizer that knows the pattern of this QAM `order`.

    Output: `rates`, for each burst whose data anybody heard: [measured or perfect, user] in
    bit/s/Hz. A user who missed it has measured 0. It is scored once a later burst's frames come.
    """

    def __init__(self, link: Link, users: int, order: int) -> None:
        super().__init__("rate_scorer", outputs=("rates",))
        self._band, self._users, self._order = link.on_air().downlink, users, order
        self._truths: BoundedDict[int, dict[int, Any]] = BoundedDict(MAX_WAITING)
        self._measured: dict[int, NDArray[np.float64]] = {}
        # Users answer on threads of their own, but none can fall further behind than this.
        self._lag = 2 + int(2 * link.turnaround / link.sounding_period)
        self.on_pdu("truth", self._take_truth, MAX_WAITING * users)
        self.on_pdu("frames", self._take_frame, MAX_WAITING * users)

    def _take_truth(self, meta: Meta, channel: NDArray[Any]) -> None:
        number = sounding_number(meta)
        if number not in self._truths:
            self._truths.put(number, {})
        noise = require(meta, "noise_variance", float)
        self._truths[number][user_number(meta, self._users)] = channel, noise

    def _take_frame(self, meta: Meta, symbols: NDArray[Any]) -> None:
        self.drain("truth")
        number = sounding_number(meta)
        rates = self._measured.setdefault(number, np.zeros(self._users))
        rates[user_number(meta, self._users)] = require(meta, "rate", float)
        for earlier in sorted(each for each in self._measured if each <= number - self._lag):
            rates, truths = self._measured.pop(earlier), self._truths.pop(earlier, {})
            if len(truths) == self._users:
                channels, noise = zip(*(truths[user] for user in range(self._users)), strict=True)
                perfect = perfect_rates(
                    self._band,
                    np.array(channels),
                    np.array(noise),
                    self._order,
                    len(symbols),
                    earlier,
                )
                self.publish("rates", {"pdu_num": earlier}, np.stack([rates, perfect]))
