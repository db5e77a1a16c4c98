"""What the live view knows of the loop: each user's state, and the station's. No Qt."""

from collections import Counter
from typing import Any

from numpy.typing import NDArray

from ..blocks.loop_pdus import user_number
from ..blocks.message_block import Tally
from ..blocks.pdu import Meta
from ..blocks.turns import MAX_USERS
from ..calibration import Calibration
from ..core.link import Link
from ..loop.self_calibration import SelfCalibration
from .user_state import Snapshot, UserState

PORTS = {
    "soundings": UserState.take_sounding,
    "paths": UserState.take_paths,
    "csi": UserState.take_csi,
    "scores": UserState.take_scores,
    "predictions": UserState.take_prediction,
}


class LoopState:
    """One thread may call `take` while another reads. `station` is its block, or None."""

    def __init__(self, link: Link, station: Any = None) -> None:
        self.link = link.on_air()
        self.users: list[int] = []  # those heard of; replaced whole, so that it needs no lock
        self.revision = 0
        self._station = station
        self._states = [UserState(self.link) for _ in range(MAX_USERS)]
        self._taken = Tally("live_view")

    def take(self, port: str, meta: Meta, data: NDArray[Any]) -> None:
        user = user_number(meta, MAX_USERS)
        PORTS[port](self._states[user], meta, data)
        self.users = sorted({*self.users, user})
        self._taken.count(f"view.{port}")
        self.revision += 1

    def counters(self) -> Counter[str]:
        """How many PDUs each port has taken."""
        return self._taken.snapshot()

    def snapshot(self, user: int = 0) -> Snapshot:
        return self._states[user].snapshot(self.calibration)

    @property
    def calibration(self) -> Calibration | None:
        return getattr(self._station, "calibration", None)

    @property
    def self_calibration(self) -> SelfCalibration | None:
        return getattr(self._station, "self_calibration", None)
