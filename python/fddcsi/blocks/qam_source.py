"""Test data for the precoder."""

from typing import Any

from ..core.checks import whole_number
from ..core.link import Link
from ..precoding.frames import MAX_FRAME_SYMBOLS
from ..precoding.qam import qam_pattern
from .message_block import MessageBlock


class qam_source(MessageBlock):
    """Publishes the same pseudo-random QAM pattern on `pdus` for each message on `trigger`.

    The pattern fills `symbols` OFDM symbols. Counters: `frames`, `overrun`.
    """

    def __init__(self, link: Link, *, order: int = 16, symbols: int = 4) -> None:
        super().__init__("qam_source", outputs=("pdus",))
        symbols = whole_number("symbols", symbols, 1, MAX_FRAME_SYMBOLS)
        self._pattern = qam_pattern(order, symbols * int(link.on_air().downlink_mask.sum()))
        self.on_message("trigger", self._send)

    def _send(self, _: Any) -> None:
        self.tally.count("frames")
        self.publish("pdus", {}, self._pattern)
