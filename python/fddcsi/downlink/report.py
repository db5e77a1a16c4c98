"""The user's side: from received pilots to the report that goes back."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .framing import REPORT
from .plan import PilotPlan, check_plan

_LARGEST = 1e36  # leaves a complex64 channel room for the array's gain


class GainReport:
    """What the user feeds back. Get one from `estimate_gains` or `from_bytes`.

    Attributes:
        sounding: That of its plan.
        common_delay: Seconds by which the whole downlink came later than the announced paths.
        terms: How many gains were worth any bits.
        found_paths: How many paths the user added to the announced ones.
    """

    def __init__(self, plan: PilotPlan, payload: bytes) -> None:
        self.sounding = plan.sounding
        self._plan = plan
        self._payload = payload

    @classmethod
    def from_bytes(cls, plan: PilotPlan, data: bytes) -> GainReport:
        """Raises ValueError if `data` is corrupt, of a newer version or for another plan."""
        check_plan(plan)
        sounding, payload = REPORT.open(data, plan._crc)
        if sounding != plan.sounding:
            raise ValueError(f"the gain report is for sounding {sounding}, not {plan.sounding}")
        report = cls(plan, payload)
        report._content = plan._model.read_report(payload)  # refuses nonsense now, not later
        return report

    def to_bytes(self) -> bytes:
        """The report as it is sent."""
        return REPORT.seal(self.sounding, self._payload, self._plan._crc)

    def __reduce__(self) -> tuple[Any, ...]:
        return GainReport, (self._plan, self._payload)

    def __repr__(self) -> str:
        size = len(self.to_bytes())
        return f"<GainReport of sounding {self.sounding}: {self.terms} terms in {size} bytes>"

    @property
    def common_delay(self) -> float:
        return self._content.common_delay / self._plan.link.subcarrier_spacing

    @property
    def terms(self) -> int:
        return self._content.terms

    @property
    def found_paths(self) -> int:
        return max(self._content.paths - len(self._plan.delay), 0)

    @cached_property
    def _content(self) -> Any:
        return self._plan._model.read_report(self._payload)


def estimate_gains(plan: PilotPlan, received: ArrayLike, common_delay: bool = True) -> GainReport:
    """Fits the plan's pilots as the user received them, within the plan's feedback budget.

    A phase that drifts steadily from symbol to symbol is taken out, which leaves that of the first.

    Args:
        received: [pilot], in the plan's order and in any units.
        common_delay: Estimate a delay that all paths share. The paper does not, and so needs
            the two ends on one clock.
    """
    check_plan(plan)
    values = checked_pilots(received, len(plan.symbol))
    payload = plan._model.estimate_gains(
        *plan._grid, plan.symbols, plan.weights, values, bool(common_delay)
    )
    return GainReport(plan, payload)


def checked_pilots(received: ArrayLike, count: int) -> NDArray[Any]:
    values = np.asarray(received)
    if values.dtype.kind not in "iufc":
        raise ValueError(f"received must hold complex numbers, not {values.dtype}")
    if values.shape != (count,):
        raise ValueError(
            f"received must have shape {(count,)}, one value for each pilot, not {values.shape}"
        )
    if not abs(values).max(initial=0) <= _LARGEST:
        if not np.isfinite(values).all():
            raise ValueError("received holds NaN or infinity")
        raise ValueError(f"received holds values over {_LARGEST:g}, too large for complex64")
    return values


def report_sounding(data: bytes) -> int:
    """The sounding number of a report, with which to find its plan. The CRC is not checked."""
    return REPORT.sounding(data)
