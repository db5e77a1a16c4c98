"""Test data for the precoder."""

from typing import Any

import numpy as np

from ..core.checks import whole_number
from ..core.link import Link
from ..precoding.frames import MAX_FRAME_SYMBOLS
from ..precoding.qam import qam_pattern
from .message_block import MessageBlock
from .turns import checked_users


class qam_source(MessageBlock):
    """Publishes the same pseudo-random QAM pattern on `pdus` for each message on `trigger`.

    The pattern fills `symbols` OFDM symbols. With several `users` each has its own, and the PDU
    is [user, value].
    """

    def __init__(self, link: Link, *, order: int = 16, symbols: int = 4, users: int = 1) -> None:
        super().__init__("qam_source", outputs=("pdus",))
        symbols = whole_number("symbols", symbols, 1, MAX_FRAME_SYMBOLS)
        count = symbols * int(link.on_air().downlink_mask.sum())
        patterns = [qam_pattern(order, count, user) for user in range(checked_users(users))]
        self._pattern = np.stack(patterns) if users > 1 else patterns[0]
        self.on_message("trigger", self._send)

    def _send(self, _: Any) -> None:
        self.tally.count("frames")
        self.publish("pdus", {}, self._pattern)
