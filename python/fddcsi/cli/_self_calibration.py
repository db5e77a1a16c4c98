"""Telling how a station's self-calibration goes, and keeping what it has learnt."""

from collections.abc import Callable
from typing import Any

from ..calibration import Calibration
from ..flowgraphs.radio_ends import StationFlowgraph
from ..radio.guide import CalibrationGuide


class SelfCalibrationNews:
    """Says each change once.

    Args:
        keep: Gets the calibration when it has converged, and again at the end.
        angle: Where user 0 stands in a line of sight, in radians, or None.
    """

    def __init__(
        self,
        top: StationFlowgraph,
        guide: CalibrationGuide,
        say: Callable[[str], None],
        keep: Callable[[Calibration], None],
        angle: float | None,
    ) -> None:
        self._top, self._guide, self._say, self._keep = top, guide, say, keep
        self._angle = angle
        if angle is not None:
            top.end.set_direction(angle)
        self._absolute = False
        self._dead: set[str] = set()
        self._converged_after: int | None = None
        self.converged = False

    def tell(self) -> None:
        state = self._top.end.self_calibration
        dead = {
            f"{side} channel {chain}"
            for side, chains in (("RX", state.dead_rx), ("TX", state.dead_tx))
            for chain in chains
        }
        for chain in sorted(dead - self._dead):
            self._say(f"{chain} is dead: check its cable, its connector and its antenna.")
        for chain in sorted(self._dead - dead):
            self._say(f"{chain} works again.")
        self._dead = dead

        was, self.converged = self.converged, bool(state.converged)
        if self.converged and not was:
            self._on_convergence()
        elif was and not self.converged:
            self._say("The chains have changed, and are being learnt again.")
        if state.absolute_angles and not self._absolute:
            self._absolute = True
            self._say("Angles now count from broadside, and the user may move.")

    def finish(self) -> None:
        self.tell()
        if self.converged:
            self._keep_current()
        elif self._converged_after is None:
            self._say("Self-calibration has not converged, so no calibration is kept.")

    def summary(self) -> dict[str, Any]:
        state = self._top.end.self_calibration
        return {
            "converged": self.converged,
            "converged_after": self._converged_after,
            "dead_rx": [int(chain) for chain in state.dead_rx],
            "dead_tx": [int(chain) for chain in state.dead_tx],
            "jumps": int(state.jumps),
            "absolute_angles": self._absolute,
        }

    def _on_convergence(self) -> None:
        soundings = self._top.status()["soundings"]
        self._say(f"Self-calibration has converged after {soundings} soundings.")
        if self._converged_after is None:
            self._converged_after = soundings
            if self._angle is None:
                self._say(
                    "Angles are known only up to a common turn, which does the CSI no harm. "
                    "--angle gives the user's direction, and so fixes it."
                )
        self._keep_current()

    def _keep_current(self) -> None:
        if (calibration := self._top.end.calibration) is not None:
            self._keep(self._guide.labelled(calibration))
