"""What goes into a downlink burst: pilots, their announcement, and data."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.link import Band
from ..precoding.frames import Symbols
from .envelope import Kind, digest, seal
from .loop_pdus import checked_grid
from .message_block import MessageBlock, Tally
from .pdu import Meta

MAX_WAITING_DATA = 4


def pilot_symbols(band: Band, plan: Any) -> Symbols:
    """A plan's pilots as [symbol, subcarrier, antenna]."""
    weights = np.zeros((plan.symbols, *band.shape), np.complex64)
    weights[plan.symbol, plan.subcarrier] = plan.weights
    return weights


def announce(block: MessageBlock, wired: bool, announcement: bytes, user: int = 0) -> bytes:
    """The message for the burst. If `wired`, the announcement leaves on the block's port."""
    if not wired:
        return seal(Kind.ANNOUNCEMENT, announcement)
    block.publish("announcements", {"user": user}, announcement)
    return seal(Kind.DIGEST, digest(announcement))


class WaitingData(deque[tuple[Meta, Symbols]]):
    """Data PDUs, of which each burst takes one."""

    def __init__(self, band: Band, tally: Tally) -> None:
        super().__init__(maxlen=MAX_WAITING_DATA)
        self._band, self._tally = band, tally

    def take(self, meta: Meta, symbols: NDArray[Any]) -> None:
        checked_grid(symbols, *self._band.shape)
        if len(self) == self.maxlen:
            self._tally.warn("overrun", "data comes faster than downlink bursts leave")
        self.append((meta, symbols))
