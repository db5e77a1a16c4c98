"""The live view's block."""

from typing import Any

from numpy.typing import NDArray

from ..blocks.message_block import MessageBlock
from ..link import Link
from ..pdu import Meta


class live_view(MessageBlock):
    def __init__(
        self, link: Link, *, station: Any = None, user: Any = None, frame_rate: float = 10.0
    ) -> None:
        super().__init__("live_view")
        self._ends = [end for end in (station, user) if end is not None]
        self._frame_rate = frame_rate
        for port in ("soundings", "paths", "csi", "scores"):
            self.on_pdu(port, self._count, backlog=0)

    def _count(self, meta: Meta, data: NDArray[Any]) -> None:
        self.tally.count("received")

    def qwidget(self) -> Any:
        from PyQt5 import QtCore, QtWidgets

        label = QtWidgets.QLabel()
        timer = QtCore.QTimer(label)
        timer.timeout.connect(lambda: label.setText(str([end.counters() for end in self._ends])))
        timer.start(round(1000 / self._frame_rate))
        return label
