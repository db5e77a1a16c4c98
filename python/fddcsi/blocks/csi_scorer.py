"""Compares a simulated station's CSI with the simulator's truth."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..core.bounded import BoundedDict
from ..core.checks import whole_number
from ..core.link import Link
from ..core.model import channel_response
from ..evaluation.scoring import in_frame_of, score
from .loop_pdus import checked_grid, read_paths, sounding_number
from .message_block import MessageBlock
from .pdu import Meta, require, to_pmt

MAX_WAITING = 64

Pdu = tuple[Meta, NDArray[Any]]


class csi_scorer(MessageBlock):
    """Pairs each `csi` PDU with the `truth` of its sounding and publishes it on `scores`.

    With `soundings` above 0 only that many are scored; then `done` says stop to `fdd_channel`.
    Counters: `scored`, `overrun`, `invalid`.
    """

    def __init__(self, link: Link, *, soundings: int = 0) -> None:
        super().__init__("csi_scorer", outputs=("scores", "done"))
        self._link = link.on_air()
        self._soundings = whole_number("soundings", soundings, 0, 2**31)
        self._truths: BoundedDict[int, Pdu] = BoundedDict(MAX_WAITING)
        self._results: BoundedDict[int, Pdu] = BoundedDict(MAX_WAITING)
        self._first: int | None = None
        self._done = False
        self.on_pdu("truth", self._take_truth, MAX_WAITING)
        self.on_pdu("csi", self._take_csi, MAX_WAITING)

    def _take_truth(self, meta: Meta, channel: NDArray[Any]) -> None:
        number = self._store(self._truths, meta, channel)
        if self._first is None:
            self._first = number
        self._pair(number)
        # By now the last report would have come.
        self._stop_after(number - MAX_WAITING)

    def _take_csi(self, meta: Meta, channel: NDArray[Any]) -> None:
        self._pair(self._store(self._results, meta, channel))

    def _store(self, store: BoundedDict[int, Pdu], meta: Meta, channel: NDArray[Any]) -> int:
        checked_grid(channel[None], *self._link.downlink.shape)
        number = sounding_number(meta)
        store.put(number, (meta, channel))
        return number

    def _pair(self, number: int) -> None:
        if number in self._truths and number in self._results:
            truth, result = self._truths.pop(number), self._results.pop(number)
            if not self._is_last_or_later(number - 1):
                self._score(truth, result)
            self._stop_after(number)

    def _score(self, truth: Pdu, result: Pdu) -> None:
        (true_meta, true_downlink), (meta, csi) = truth, result
        true_uplink = require(true_meta, "uplink", np.ndarray).reshape(self._link.uplink.shape)
        paths = read_paths(self._link, meta, require(meta, "path_gain", np.ndarray))
        found = in_frame_of(paths, true_uplink)
        meta = meta | {"delay": found.delay, "path_gain": found.gain}
        for key in ("delay", "angle", "uplink_gain", "downlink_gain"):
            meta[f"true_{key}"] = require(true_meta, key, np.ndarray)
        air_downlink = channel_response(
            self._link.downlink, meta["true_delay"], meta["true_angle"], meta["true_downlink_gain"]
        )
        meta |= asdict(score(found, csi, true_uplink, air_downlink, true_downlink))
        self.tally.count("scored")
        self.publish("scores", meta, np.stack([csi, true_downlink]))

    def _is_last_or_later(self, number: int) -> bool:
        first = self._first or 0
        return bool(self._soundings) and number >= first + self._soundings - 1

    def _stop_after(self, number: int) -> None:
        if self._is_last_or_later(number) and not self._done:
            self._done = True
            self.message_port_pub(pmt.intern("done"), to_pmt({"stop": True}))
