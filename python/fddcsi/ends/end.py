"""What the hier blocks of both ends share."""

from collections import Counter
from typing import Any

from ..blocks.hier_block import HierBlock


class End(HierBlock):
    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__(name, inputs, outputs)
        # Also keeps Python blocks alive: GNU Radio crashes on one that was collected.
        self._parts: dict[str, Any] = {}

    def counters(self) -> Counter[str]:
        """The counters of the blocks inside, as {"block.counter": count}."""
        return Counter(
            {
                f"{name}.{counter}": count
                for name, part in self._parts.items()
                for counter, count in part.counters().items()
            }
        )

    def levels(self) -> Any:
        """Those of each received stream, as `pilot_extractor.levels` gives them."""
        return self._parts["pilot_extractor"].levels()

    def _add(self, name: str, part: Any) -> Any:
        self._parts[name] = part
        return part
