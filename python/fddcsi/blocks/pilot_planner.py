"""The station's answer to each sounding: beamformed pilots and their announcement."""

from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..calibration import CalibrationSource, resolve_calibration
from ..calibration.calibration import Chains, inverse
from ..core.checks import one_of
from ..core.link import Link
from ..downlink import plan_pilots
from ..estimation import Paths
from ..waveform import pilot_delays
from .downlink_bursts import WaitingData, announce, pilot_symbols
from .loop_pdus import FEEDBACK_ROUTES, read_paths, reply_meta
from .message_block import MessageBlock
from .pdu import Meta, to_pmt
from .settings import PilotSettings


class pilot_planner(MessageBlock, PilotSettings):
    """Turns each paths PDU into a downlink burst, and into a plan for the reconstructor.

    Inputs: `paths`; `data`, extra symbols [symbol, subcarrier, antenna] for the next burst.
    Outputs: `bursts`, `plans`, `sent`, and `announcements` if `feedback` is "wired". It predicts
    nothing, so `predictions` stays silent.
    `pilot_type`, `comb`, `feedback_bits` and `method` are those of `plan_pilots`.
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
        ports = "bursts", "plans", "announcements", "sent", "predictions"
        super().__init__("pilot_planner", outputs=ports)
        self._link = link.on_air()
        self._wired = one_of("feedback", feedback, FEEDBACK_ROUTES) == "wired"
        self._options: dict[str, Any] = {}
        self._set(pilot_type=pilot_type, comb=comb, feedback_bits=feedback_bits, method=method)
        self.set_calibration(calibration)
        self._data = WaitingData(self._link.downlink, self.tally)
        self.on_pdu("paths", self._plan)
        self.on_pdu("data", self._data.take)

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """A `Calibration`, its file or None. Raises ValueError if it does not fit the link."""
        resolved = resolve_calibration(calibration, self._link)
        if resolved and resolved.tx is None:
            raise ValueError("the calibration has no TX chains: it is for a receive-only station")
        self._correction: Chains | None = (
            inverse(resolved.tx) if resolved and resolved.tx is not None else None
        )

    def _apply(self, name: str, value: Any) -> None:
        self._set(**{name: value})

    def _set(self, **changes: Any) -> None:
        options = self._options | changes
        if options["feedback_bits"] == 0:
            options["feedback_bits"] = None
        # A trial plan refuses bad options now, rather than at every sounding.
        nothing = np.zeros(0)
        paths = Paths(link=self._link, delay=nothing, angle=nothing, gain=nothing)
        plan_pilots(self._link, paths, **options)
        self._options = options

    def _plan(self, meta: Meta, gain: NDArray[Any]) -> None:
        link, correction = self._link, self._correction
        burst = reply_meta(link, meta)
        plan = plan_pilots(
            link, read_paths(link, meta, gain), sounding=burst["pdu_num"], **self._options
        )
        announcement = plan.to_bytes()
        weights = pilot_symbols(link.downlink, plan)
        control = plan.control_weights
        # The correction travels with the plan, so that a new calibration cannot come between them.
        plan_meta = meta | burst | {"path_gain": gain}
        if "tx_time" in burst:  # the user refers its gains to the first symbol
            plan_meta["csi_time"] = burst["tx_time"].after(pilot_delays(link, "downlink", 1)[0])
        if correction is not None:
            weights *= correction
            control = control * correction[link.downlink.mask].mean(axis=0)
            control /= np.linalg.norm(control)
            plan_meta["tx_correction"] = correction
        if self._data:
            weights = np.concatenate([weights, self._data.popleft()[1]])

        self.tally.count("planned")
        self.publish("plans", plan_meta, announcement)
        message = announce(self, self._wired, announcement)
        self.publish("bursts", burst | {"message": message, "control_weights": control}, weights)
        self.message_port_pub(pmt.intern("sent"), to_pmt(burst))
