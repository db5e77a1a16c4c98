"""Beamforms data for one user or several."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import finite_number, whole_number
from ..core.link import Link
from ..precoding.frames import precode
from .frame_pdus import UserCsi, blind_beams, checksum, left_out, user_beams
from .loop_pdus import checked_grid, user_number
from .message_block import MessageBlock
from .pdu import Meta
from .turns import checked_users


class _Kept(NamedTuple):
    csi: UserCsi
    expiry: int  # the first frame that it does not serve
    is_the_stations: bool


class precoder(MessageBlock):
    """Turns each PDU of data symbols into a frame for the station's `data` port.

    One user gets the matched beam, and several get `zero_forcing_weights`. If the CSI comes
    unchanged from a `base_station`, the station forms the beams afresh as the frame leaves.

    Inputs: `csi`; `pdus`, c32 of unit mean power: flat, or [user, value]. Output: `pdus`.

    Args:
        use_csi: False sends the same power from one antenna at a time, as happens without CSI.
        predict: Use the station's prediction for the frame's moment. False holds the newest CSI.
        compare: Send each frame again without CSI, in the same burst. Tell the equalizer too.
        max_age: One CSI serves at most this many frames.
        snr_db: The downlink's, which regularises zero forcing. By default each user's uplink SNR.
    """

    def __init__(
        self,
        link: Link,
        *,
        use_csi: bool = True,
        predict: bool = True,
        compare: bool = False,
        max_age: int = 16,
        users: int = 1,
        snr_db: float | None = None,
    ) -> None:
        super().__init__("precoder", outputs=("pdus",))
        self._band = link.on_air().downlink
        self._compare = bool(compare)
        self._max_age = whole_number("max_age", max_age, 1, 2**31)
        self._users = checked_users(users)
        self._snr_db = None if snr_db is None else finite_number("snr_db", snr_db)
        self._kept: dict[int, _Kept] = {}
        self._frame = 0
        self.set_use_csi(use_csi)
        self.set_predict(predict)
        self.on_pdu("csi", self._take_csi)
        self.on_pdu("pdus", self._send)

    def set_use_csi(self, use_csi: bool) -> None:
        """False sends the frames from now on as if there were no CSI."""
        self._use_csi = bool(use_csi)

    def set_predict(self, predict: bool) -> None:
        """True uses predicted CSI from now on, and False the newest that was measured."""
        self._predict = bool(predict)

    def _take_csi(self, meta: Meta, csi: NDArray[Any]) -> None:
        checked_grid(csi[None], *self._band.shape)
        self._kept[user_number(meta, self._users)] = _Kept(
            UserCsi.read(meta, csi),
            self._frame + self._max_age if csi.any() else 0,
            np.array_equal(meta.get("checksum", -1), checksum(csi)),
        )

    def _send(self, meta: Meta, data: NDArray[Any]) -> None:
        self.drain("csi")
        band, users = self._band, self._users
        streams = data[None] if data.ndim == 1 else data
        fresh = {
            user: kept
            for user, kept in self._kept.items()
            if self._use_csi and self._frame < kept.expiry
        }
        beams = blind = blind_beams(band, users, self._frame)
        if fresh:
            known = {user: kept.csi for user, kept in fresh.items()}
            beams = user_beams(band, users, known, self._snr_db)
        frames = [precode(band, weights, streams) for weights in [beams, *[blind] * self._compare]]
        if fresh and all(kept.is_the_stations for kept in fresh.values()):
            meta = meta | {"symbols": streams, "users": users, "predict": self._predict}
            if self._snr_db is not None:
                meta["downlink_snr_db"] = self._snr_db
        elif missing := left_out(beams):
            self.tally.count("left_out", missing)
        self._frame += 1
        self.tally.count("precoded" if fresh else "without_csi")
        self.publish("pdus", meta, np.concatenate(frames))
