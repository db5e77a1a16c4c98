"""The station's answer to each sounding: beamformed pilots and their announcement."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration import CalibrationSource, resolve_calibration
from ..calibration.calibration import Chains, inverse
from ..core.checks import one_of
from ..core.link import Link
from ..downlink import plan_pilots
from ..estimation import Paths
from .envelope import Kind, digest, seal
from .loop_pdus import FEEDBACK_ROUTES, checked_grid, read_paths, reply_meta
from .message_block import MessageBlock
from .pdu import Meta

MAX_WAITING_DATA = 4


class pilot_planner(MessageBlock):
    """Turns each paths PDU into a downlink burst, and into a plan for the reconstructor.

    Inputs: `paths`; `data`, extra symbols [symbol, subcarrier, antenna] for the next burst.
    Outputs: `bursts`, `plans`, and `announcements` if `feedback` is "wired".
    `pilot_type`, `comb`, `feedback_bits` and `method` are those of `plan_pilots`.
    Counters: `planned`, `overrun`, `invalid`.
    """

    def __init__(
        self,
        link: Link,
        *,
        pilot_type: int = 1,
        comb: int = 4,
        feedback_bits: int | None = None,
        method: str = "enhanced",
        feedback: str = "air",
        calibration: CalibrationSource = None,
    ) -> None:
        super().__init__("pilot_planner", outputs=("bursts", "plans", "announcements"))
        self._link = link.on_air()
        self._wired = one_of("feedback", feedback, FEEDBACK_ROUTES) == "wired"
        self._options: dict[str, Any] = {}
        self._set(pilot_type=pilot_type, comb=comb, feedback_bits=feedback_bits, method=method)
        self.set_calibration(calibration)
        self._data: deque[NDArray[np.complex64]] = deque(maxlen=MAX_WAITING_DATA)
        self.on_pdu("paths", self._plan)
        self.on_pdu("data", self._queue_data)

    def set_pilot_type(self, pilot_type: int) -> None:
        self._set(pilot_type=pilot_type)

    def set_comb(self, comb: int) -> None:
        self._set(comb=comb)

    def set_feedback_bits(self, feedback_bits: int | None) -> None:
        self._set(feedback_bits=feedback_bits)

    def set_calibration(self, calibration: CalibrationSource) -> None:
        resolved = resolve_calibration(calibration, self._link)
        if resolved and resolved.tx is None:
            raise ValueError("the calibration has no TX chains: it is for a receive-only station")
        self._correction: Chains | None = (
            inverse(resolved.tx) if resolved and resolved.tx is not None else None
        )

    def _set(self, **changes: Any) -> None:
        options = self._options | changes
        # A trial plan refuses bad options now, rather than at every sounding.
        nothing = np.zeros(0)
        paths = Paths(link=self._link, delay=nothing, angle=nothing, gain=nothing)
        plan_pilots(self._link, paths, **options)
        self._options = options

    def _queue_data(self, _: Meta, symbols: NDArray[Any]) -> None:
        checked_grid(symbols, *self._link.downlink.shape)
        if len(self._data) == MAX_WAITING_DATA:
            self.tally.warn("overrun", "data comes faster than downlink bursts leave")
        self._data.append(symbols)

    def _plan(self, meta: Meta, gain: NDArray[Any]) -> None:
        link, correction = self._link, self._correction
        burst = reply_meta(link, meta)
        plan = plan_pilots(
            link, read_paths(link, meta, gain), sounding=burst["pdu_num"], **self._options
        )
        announcement = plan.to_bytes()
        weights = np.zeros((plan.symbols, *link.downlink.shape), np.complex64)
        weights[plan.symbol, plan.subcarrier] = plan.weights
        control = plan.control_weights
        # The correction travels with the plan, so that a new calibration cannot come between them.
        plan_meta = meta | {"path_gain": gain}
        if correction is not None:
            weights *= correction
            control = control * correction[link.downlink.mask].mean(axis=0)
            control /= np.linalg.norm(control)
            plan_meta["tx_correction"] = correction
        if self._data:
            weights = np.concatenate([weights, self._data.popleft()])

        self.tally.count("planned")
        self.publish("plans", plan_meta, announcement)
        if self._wired:
            self.publish("announcements", {}, announcement)
            message = seal(Kind.DIGEST, digest(announcement))
        else:
            message = seal(Kind.ANNOUNCEMENT, announcement)
        self.publish("bursts", burst | {"message": message, "control_weights": control}, weights)
