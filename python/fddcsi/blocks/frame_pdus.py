"""Frames of data between the precoder and the station.

A frame waits for the next burst, and the user's newest report comes only with the sounding which
that burst answers. So a frame also carries its symbols, and the station beams them afresh.
"""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import finite_number
from ..core.link import Band
from ..core.metrics import FLOOR_DB, Channel
from ..precoding import blind_weights, matched_weights, zero_forcing_weights
from ..precoding.frames import Symbols
from .pdu import Meta

_ASSUMED_SNR_DB = 20.0  # for CSI that does not say; zero forcing is not sensitive to it


class UserCsi(NamedTuple):
    channel: Channel
    snr_db: float
    estimated_nmse_db: float
    flagged: bool

    @classmethod
    def read(cls, meta: Meta, channel: Channel) -> "UserCsi":
        """From a csi PDU. The uplink's SNR stands for the downlink's."""
        snr_db = meta.get("snr_db", _ASSUMED_SNR_DB)
        return cls(
            channel,
            finite_number("snr_db", np.clip(snr_db, FLOOR_DB, -FLOOR_DB)),
            finite_number("estimated_nmse_db", meta.get("estimated_nmse_db", FLOOR_DB)),
            meta.get("model_mismatch") is True,
        )


def checksum(csi: NDArray[Any]) -> int:
    """Tells a station's own CSI from CSI that was changed on its way to the precoder."""
    return zlib.crc32(np.ascontiguousarray(csi, np.complex64).data)


def user_beams(
    band: Band, users: int, known: Mapping[int, UserCsi], snr_db: float | None = None
) -> Symbols:
    """[user, subcarrier, antenna]. A lone user is served whatever its CSI: it disturbs nobody."""
    if users == 1:
        return matched_weights(known[0].channel)[None]
    unknown = UserCsi(np.zeros(band.shape, np.complex64), 0.0, 0.0, True)
    csi, snrs, errors, flags = zip(
        *(known.get(user, unknown) for user in range(users)), strict=True
    )
    return zero_forcing_weights(csi, snrs if snr_db is None else snr_db, errors, flagged=flags)


def blind_beams(band: Band, users: int, frame: int) -> Symbols:
    """Each user's data from an antenna of its own, at the same total power."""
    return np.stack([blind_weights(band, frame + user) * users**-0.5 for user in range(users)])


def left_out(beams: Symbols) -> int:
    return int(np.count_nonzero(~beams.any(axis=(1, 2))))
