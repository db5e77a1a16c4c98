"""The user's counterpart of the precoder."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import non_negative_number
from ..core.link import Link
from ..core.metrics import decibels
from ..precoding.frames import equalize
from ..precoding.qam import pattern_quality, qam_points
from .loop_pdus import checked_grid, user_number
from .message_block import MessageBlock
from .pdu import Meta, require
from .turns import checked_users


class equalizer(MessageBlock):
    """Turns each frame from the user's `data` port into the symbols that the precoder was given.

    Input: `pdus`. Output: `pdus`, with the frame's own `snr_db`. With `compare`, as at the
    precoder, the copy without CSI leaves on `baseline`, and `pdus` carry the `gain_db` over it.

    Args:
        users: As at the precoder. The key `user` of a frame says whose symbols to recover.
        order: That of the `qam_source`, if the data is its pattern. The outputs then carry the
            `sinr_db` and the `rate` in bit/s/Hz that the received data shows.
    """

    def __init__(
        self, link: Link, *, compare: bool = False, users: int = 1, order: int | None = None
    ) -> None:
        super().__init__("equalizer", outputs=("pdus", "baseline"))
        self._band = link.on_air().downlink
        self._ports = ("pdus", "baseline") if compare else ("pdus",)
        self._users = checked_users(users)
        self._order = len(qam_points(order)) if order else None
        self.on_pdu("pdus", self._equalize)

    def _equalize(self, meta: Meta, heard: NDArray[Any]) -> None:
        checked_grid(heard, self._band.subcarriers)
        noise = non_negative_number("noise_variance", require(meta, "noise_variance", float))
        user = user_number(meta, self._users)
        if len(heard) % len(self._ports):
            raise ValueError("the frame has no copy; give the precoder the same `compare`")
        frames = [
            equalize(self._band, part, noise, user, self._users)
            for part in np.split(heard, len(self._ports))
        ]
        self.tally.count("frames")
        for port, frame in zip(self._ports, frames, strict=True):
            figures = {"snr_db": frame.power_db - decibels(noise)}
            if frame is not frames[-1]:
                figures["gain_db"] = frame.power_db - frames[-1].power_db
            if self._order:
                quality = pattern_quality(self._band, frame.symbols, self._order, user)
                figures |= quality._asdict()
            self.publish(port, meta | figures, frame.symbols)
