"""Compares a simulated station's CSI with the simulator's truth."""

import math
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..core.bounded import BoundedDict
from ..core.checks import whole_number
from ..core.link import Link
from ..core.metrics import aligned_nmse_db
from ..core.model import channel_response
from ..evaluation.scoring import in_frame_of, score
from .loop_pdus import checked_grid, path_gains, read_paths, sounding_number, user_number
from .message_block import MessageBlock
from .pdu import DeviceTime, Meta, require, to_pmt
from .turns import checked_users

MAX_WAITING = 64  # bursts
_TIME_SLACK = 1e-9  # seconds, for the rounding of a time that had a turnaround added

Pdu = tuple[Meta, NDArray[Any]]
Key = tuple[int, int]  # a downlink burst's number, and a user


class csi_scorer(MessageBlock):
    """Pairs each `csi` PDU with the `truth` of its burst and publishes it on `scores`.

    It also scores what the station could use for that same burst, before its report came: the
    newest earlier CSI, and what came on `predictions`, if that port is connected.

    With `soundings` above 0 only that many are scored, for each of the `users`; then `done` says
    stop to `fdd_channel`.
    """

    def __init__(self, link: Link, *, soundings: int = 0, users: int = 1) -> None:
        super().__init__("csi_scorer", outputs=("scores", "done"))
        self._link = link.on_air()
        self._soundings = whole_number("soundings", soundings, 0, 2**31)
        self._users = checked_users(users)
        room = MAX_WAITING * users
        self._truths: BoundedDict[Key, Pdu] = BoundedDict(room)
        self._results: BoundedDict[Key, Pdu] = BoundedDict(room)
        self._predictions: BoundedDict[Key, Pdu] = BoundedDict(room)
        self._earlier: list[deque[Pdu]] = [deque(maxlen=MAX_WAITING) for _ in range(users)]
        self._first: int | None = None
        self._has_scored = False
        self._finished_users: set[int] = set()
        self._done = False
        self.on_pdu("truth", self._take_truth, room)
        self.on_pdu("csi", self._take_csi, room)
        self.on_pdu("predictions", self._take_prediction, room)

    def _take_truth(self, meta: Meta, channel: NDArray[Any]) -> None:
        key = number, _ = self._store(self._truths, meta, channel)
        if self._first is None:
            self._first = number
        self._pair(key)
        if self._is_last_or_later(number - MAX_WAITING):  # by now the last report would have come
            self._stop()

    def _take_csi(self, meta: Meta, channel: NDArray[Any]) -> None:
        self.drain("predictions")
        self._pair(self._store(self._results, meta, channel))

    def _take_prediction(self, meta: Meta, channel: NDArray[Any]) -> None:
        self._store(self._predictions, meta, channel)

    def _store(self, store: BoundedDict[Key, Pdu], meta: Meta, channel: NDArray[Any]) -> Key:
        checked_grid(channel[None], *self._link.downlink.shape)
        number = sounding_number(meta, "burst_num" if "burst_num" in meta else "pdu_num")
        key = number, user_number(meta, self._users)
        store.put(key, (meta, channel))
        return key

    def _pair(self, key: Key) -> None:
        if key not in self._truths or key not in self._results:
            return
        number, user = key
        if self._users > 1 and not self._has_scored:
            self._first = number  # the bursts before it only called the users
        self._has_scored = True
        truth, result = self._truths.pop(key), self._results.pop(key)
        if not self._is_last_or_later(number - 1):
            self._score(user, truth, result, self._predictions.pop(key, None))
        if self._is_last_or_later(number):
            self._finished_users.add(user)
        if len(self._finished_users) == self._users:
            self._stop()

    def _score(self, user: int, truth: Pdu, result: Pdu, prediction: Pdu | None) -> None:
        link, (true_meta, true_downlink), (meta, csi) = self._link, truth, result
        if "downlink_slope" in true_meta and "csi_time" in meta:  # the truth is the burst's start's
            later = require(meta, "csi_time", DeviceTime).since(true_meta["tx_time"])
            true_downlink += later * true_meta["downlink_slope"].reshape(csi.shape)
        true_uplink = require(true_meta, "uplink", np.ndarray).reshape(link.uplink.shape)
        paths = read_paths(link, meta, require(meta, "path_gain", np.ndarray))
        found = in_frame_of(paths, true_uplink)
        meta = meta | {"delay": found.delay, "path_gain": found.gain}
        for key in ("delay", "angle", "uplink_gain", "downlink_gain"):
            meta[f"true_{key}"] = require(true_meta, key, np.ndarray)
        meta["true_elevation"] = true_meta.get("elevation", np.zeros_like(meta["true_angle"]))
        air_downlink = channel_response(
            link.downlink,
            meta["true_delay"],
            meta["true_angle"],
            path_gains(link, meta["true_downlink_gain"]),
            elevation=meta["true_elevation"],
        )
        meta |= asdict(score(found, csi, true_uplink, air_downlink, true_downlink))
        if meta.get("relative_angles") is True:  # such paths cannot be held against the true ones
            meta["uplink_nmse_db"] = meta["inferred_nmse_db"] = math.nan
        held = self._held(user, meta)
        meta["held_nmse_db"] = meta["nmse_at_use_db"] = self._error(held, true_downlink)
        if prediction:
            meta["nmse_at_use_db"] = self._error(prediction, true_downlink)
            meta["estimated_nmse_at_use_db"] = require(prediction[0], "estimated_nmse_db", float)
        self._earlier[user].append(result)
        self.tally.count("scored")
        self.publish("scores", meta, np.stack([csi, true_downlink]))

    def _held(self, user: int, meta: Meta) -> Pdu | None:
        """The newest CSI whose report had come when this one's burst was planned."""
        earlier, held = self._earlier[user], None
        while earlier and self._came_in_time(earlier[0][0], meta):
            held = earlier.popleft()
        if held:
            earlier.appendleft(held)
        return held

    def _came_in_time(self, csi: Meta, burst: Meta) -> bool:
        came, sent = csi.get("report_time"), burst.get("tx_time")
        if isinstance(came, DeviceTime) and isinstance(sent, DeviceTime):
            return sent.since(came) > self._link.turnaround - _TIME_SLACK
        return True

    def _error(self, pdu: Pdu | None, truth: NDArray[Any]) -> float:
        return aligned_nmse_db(pdu[1], truth, self._link.downlink_mask) if pdu else math.nan

    def _is_last_or_later(self, number: int) -> bool:
        first = self._first or 0
        return bool(self._soundings) and number >= first + self._soundings - 1

    def _stop(self) -> None:
        if not self._done:
            self._done = True
            self.message_port_pub(pmt.intern("done"), to_pmt({"stop": True}))
