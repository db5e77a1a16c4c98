"""A hierarchical block that can be discarded."""

import contextlib
from typing import Any

from gnuradio import gr


class HierBlock(gr.hier_block2):
    """Through its message ports a hier block holds itself, and with that its stream buffers.

    Linux has room for only about 2000 of those, so a long sweep would run out. This one lets go.
    """

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        gr.hier_block2.__init__(self, name, _streams(inputs), _streams(outputs))
        self._port_links: list[tuple[Any, str, Any, str]] = []  # None stands for this block

    def __del__(self) -> None:
        if "_port_links" not in vars(self):  # the constructor refused its arguments
            return
        for sender, output, listener, port in self._port_links:
            with contextlib.suppress(RuntimeError):  # it comes after the link has been removed
                self.msg_disconnect(sender or self, output, listener or self, port)
        self.disconnect_all()

    def _expose_input(self, port: str, part: Any, part_port: str) -> None:
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, part, part_port)
        self._port_links.append((None, port, part, part_port))

    def _expose_output(self, port: str, part: Any, part_port: str) -> None:
        self.message_port_register_hier_out(port)
        self.msg_connect(part, part_port, self, port)
        self._port_links.append((part, part_port, None, port))


def _streams(count: int) -> Any:
    return gr.io_signature(count, count, gr.sizeof_gr_complex if count else 0)
