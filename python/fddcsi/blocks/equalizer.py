"""The user's counterpart of the precoder."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import non_negative_number
from ..core.link import Link
from ..core.metrics import decibels
from ..precoding.frames import equalize
from .loop_pdus import checked_grid
from .message_block import MessageBlock
from .pdu import Meta, require


class equalizer(MessageBlock):
    """Turns each frame from the user's `data` port into the symbols that the precoder was given.

    Input: `pdus`. Output: `pdus`, with the frame's own `snr_db`. With `compare`, as at the
    precoder, the copy without CSI leaves on `baseline`, and `pdus` carry the `gain_db` over it.
    Counters: `frames`, `overrun`, `invalid`.
    """

    def __init__(self, link: Link, *, compare: bool = False) -> None:
        super().__init__("equalizer", outputs=("pdus", "baseline"))
        self._band = link.on_air().downlink
        self._ports = ("pdus", "baseline") if compare else ("pdus",)
        self.on_pdu("pdus", self._equalize)

    def _equalize(self, meta: Meta, heard: NDArray[Any]) -> None:
        checked_grid(heard, self._band.subcarriers)
        noise = non_negative_number("noise_variance", require(meta, "noise_variance", float))
        if len(heard) % len(self._ports):
            raise ValueError("the frame has no copy; give the precoder the same `compare`")
        frames = [equalize(self._band, part, noise) for part in np.split(heard, len(self._ports))]
        self.tally.count("frames")
        for port, frame in zip(self._ports, frames, strict=True):
            figures = {"snr_db": frame.power_db - decibels(noise)}
            if frame is not frames[-1]:
                figures["gain_db"] = frame.power_db - frames[-1].power_db
            self.publish(port, meta | figures, frame.symbols)
