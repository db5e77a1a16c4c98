"""Settings that change while a flowgraph runs.

GRC calls a setter from a Qt slot, where an exception aborts the program. So a bad value is
counted as `refused` and logged, and the old one stays.
"""

from typing import Any

from .message_block import Tally

LEAST_FEEDBACK_BITS = 16


class PilotSettings:
    """The setters of a block that plans pilots. `_apply` raises ValueError for a bad value."""

    tally: Tally

    def set_pilot_type(self, pilot_type: int) -> None:
        """1 sends several OFDM symbols of pilots, and 2 a single one."""
        self._change("pilot_type", pilot_type)

    def set_comb(self, comb: int) -> None:
        """One tone in this many carries a pilot."""
        self._change("comb", comb)

    def set_feedback_bits(self, feedback_bits: int | None) -> None:
        """None or 0 is no budget. Less than the least budget, 16 bits, gives the least."""
        if isinstance(feedback_bits, int | float) and 0 < feedback_bits < LEAST_FEEDBACK_BITS:
            self.tally.warn(
                "refused", f"feedback_bits is now {LEAST_FEEDBACK_BITS}, the least that there is"
            )
            feedback_bits = LEAST_FEEDBACK_BITS
        self._change("feedback_bits", feedback_bits)

    def _change(self, name: str, value: Any) -> None:
        if isinstance(value, float) and value.is_integer():  # as a slider gives them
            value = int(value)
        try:
            self._apply(name, value)
        except ValueError as error:
            self.tally.warn("refused", f"{name} stays as it was: {error}")

    def _apply(self, name: str, value: Any) -> None:
        raise NotImplementedError
