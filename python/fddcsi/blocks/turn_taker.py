"""The user's block where the station serves several."""

from typing import Any

import pmt
from numpy.typing import NDArray

from ..core.link import Link
from .calibrator import PROBED_USER
from .envelope import Kind, seal, unseal_turn
from .gain_estimator import gain_estimator
from .pdu import DeviceTime, Meta, require, to_pmt
from .roster import Claim
from .turns import turn_bytes, turn_length


class TurnTaker(gain_estimator):
    """Answers only what is meant for its own `sender`, and gives a `clock` tick for each burst."""

    def __init__(self, link: Link, feedback: str, user: int, users: int, sender: int) -> None:
        super().__init__(link, feedback=feedback, sender=sender)
        self._identity["user"] = self._user = user
        self._users = users
        self._claim = Claim(link, user, users, sender)
        self._turn_length, self._turn_bytes = turn_length(link, users), turn_bytes(link, users)

    def _hear_burst(self, meta: Meta, heard: NDArray[Any]) -> None:
        start, message = require(meta, "rx_time", DeviceTime), require(meta, "message", bytes)
        if meta.get("users") != self._users:
            raise ValueError(f"give this user users={meta.get('users') or 1}, as the station has")
        probed = message == seal(Kind.PROBE)
        if probed and self._user != PROBED_USER:  # the answer to a probe may fill every turn
            return
        named = unseal_turn(message) if message and not probed else None
        turn = self._user if probed else self._claim.turn(named.sender if named else None)
        if self._claim.is_taken:
            self.tally.warn("number_taken", f"another radio is user {self._user} at this station")
        try:
            if probed:
                self._answer(message, meta, heard)
            elif named and named.sender == self._claim.sender:
                if named.message:
                    self._answer(named.message, meta, heard)
                else:
                    self._pass_data(meta, heard[named.pilot_symbols :])
        finally:
            tick = {"rx_time": start.after(turn * self._turn_length)}
            self.message_port_pub(pmt.intern("clock"), to_pmt(tick))

    def _send_by_air(self, message: bytes) -> None:
        if len(message) > self._turn_bytes:
            self.tally.warn(
                "oversize", f"a report of {len(message)} bytes does not fit into a turn"
            )
            message = seal(Kind.REPORT)  # asks the station for a budget
        super()._send_by_air(message)
