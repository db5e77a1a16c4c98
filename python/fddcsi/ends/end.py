"""What the hier blocks of both ends share."""

from collections import Counter
from typing import Any

from gnuradio import gr


class End(gr.hier_block2):
    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        gr.hier_block2.__init__(self, name, _streams(inputs), _streams(outputs))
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

    def _expose_input(self, port: str, part: Any, part_port: str) -> None:
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, part, part_port)

    def _expose_output(self, port: str, part: Any, part_port: str) -> None:
        self.message_port_register_hier_out(port)
        self.msg_connect(part, part_port, self, port)


def _streams(count: int) -> Any:
    return gr.io_signature(count, count, gr.sizeof_gr_complex if count else 0)
