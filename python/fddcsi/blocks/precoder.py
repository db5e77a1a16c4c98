"""Beamforms data with the station's newest CSI."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import whole_number
from ..core.link import Link
from ..precoding.frames import blind_weights, matched_weights, precode
from .loop_pdus import checked_grid
from .message_block import MessageBlock
from .pdu import Meta


class precoder(MessageBlock):
    """Turns each PDU of data symbols into a frame for the station's `data` port.

    Inputs: `csi`; `pdus`, a flat c32 vector of unit mean power. Output: `pdus`.

    Args:
        use_csi: False sends the same power from one antenna at a time, as happens without CSI.
        compare: Send each frame again without CSI, in the same burst. Tell the equalizer too.
        max_age: One CSI serves at most this many frames.

    Counters: `precoded`, `without_csi`, `overrun`, `invalid`.
    """

    def __init__(
        self, link: Link, *, use_csi: bool = True, compare: bool = False, max_age: int = 16
    ) -> None:
        super().__init__("precoder", outputs=("pdus",))
        self._band = link.on_air().downlink
        self._compare = bool(compare)
        self._max_age = whole_number("max_age", max_age, 1, 2**31)
        self._matched = blind_weights(self._band, 0)
        self._frame = self._csi_expiry = 0
        self.set_use_csi(use_csi)
        self.on_pdu("csi", self._take_csi)
        self.on_pdu("pdus", self._send)

    def set_use_csi(self, use_csi: bool) -> None:
        self._use_csi = bool(use_csi)

    def _take_csi(self, _: Meta, csi: NDArray[Any]) -> None:
        checked_grid(csi[None], *self._band.shape)
        self._matched = matched_weights(csi)
        self._csi_expiry = self._frame + self._max_age if csi.any() else 0

    def _send(self, meta: Meta, data: NDArray[Any]) -> None:
        self.drain("csi")
        with_csi = self._use_csi and self._frame < self._csi_expiry
        blind = blind_weights(self._band, self._frame)
        beams = [self._matched if with_csi else blind, *[blind] * self._compare]
        frames = np.concatenate([precode(self._band, weights, data) for weights in beams])
        self._frame += 1
        self.tally.count("precoded" if with_csi else "without_csi")
        self.publish("pdus", meta, frames)
