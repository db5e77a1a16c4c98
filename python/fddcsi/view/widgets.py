"""What the views' widgets share. They run beside the radio, so they do little."""

import math
import weakref
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from ..blocks.message_block import Tally
from .colours import FAINT, INK, MUTED
from .painter import Image, Painter


def require_application() -> None:
    """Qt would abort the process instead."""
    if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        raise RuntimeError("a view needs a QApplication; in GRC, set Generate Options to QT GUI")


class Sheet(QtWidgets.QFrame):
    """A white panel with its contents in `rows`. While it is shown, a timer calls its `draw`."""

    def __init__(self, frame_rate: float, tally: Tally) -> None:
        super().__init__()
        self.setObjectName("sheet")
        self.setStyleSheet(
            f"#sheet {{ background: white; border: 1px solid {FAINT}; border-radius: 6px }}"
            f"QLabel {{ color: {INK}; background: transparent }}"
        )
        self.rows = QtWidgets.QVBoxLayout(self)
        self.rows.setContentsMargins(12, 10, 12, 8)
        self._was_shown = False
        self._tally = tally
        timer = QtCore.QTimer(self)
        timer.timeout.connect(self._tick)
        timer.start(math.ceil(1000 / max(frame_rate, 1e-3)))

    def draw(self) -> None:
        raise NotImplementedError

    def _tick(self) -> None:
        if self.isVisible() and not self.window().isMinimized():
            try:
                self.draw()
                self._tally.count("frames")
            except Exception as error:  # one that escaped would make PyQt abort the process
                self._tally.warn("undrawn", f"could not draw a frame: {error}")

    def hasHeightForWidth(self) -> bool:
        """With a wrapping label's True, GRC's grid would share out the height evenly and cut us."""
        return False

    def showEvent(self, event: Any) -> None:
        if not self._was_shown:
            self._was_shown = True
            QtCore.QTimer.singleShot(0, self._make_room)

    def _make_room(self) -> None:
        """GRC puts widgets into a scroll area, whose window opens too small whatever it holds."""
        window = self.window()
        area = window.findChild(QtWidgets.QScrollArea)
        if area and area.isAncestorOf(self):
            lacking = area.widget().minimumSizeHint() - area.maximumViewportSize()
            size = window.size() + lacking.expandedTo(QtCore.QSize(0, 0))
            window.resize(size.boundedTo(window.screen().availableSize()))


class Readout(QtWidgets.QLabel):
    """A figure under its caption. Its `objectName` is the caption."""

    def __init__(self, caption: str) -> None:
        super().__init__()
        self.setObjectName(caption)
        self.setAlignment(QtCore.Qt.AlignCenter)
        # Or the row would twitch with each new figure.
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        widest = max(caption, "−88.8 dB  ", key=len)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance(widest))
        self.show_value(math.nan)

    def show_value(self, value: float, form: str = "{:.0f}", colour: str = INK) -> None:
        self.value = value
        text = "–" if math.isnan(value) else form.format(value).replace("-", "−")
        self.setText(
            f"<small style='color:{MUTED}'>{self.objectName()}</small><br>"
            f"<b style='color:{colour}'>{text}</b>"
        )


class Picture(QtWidgets.QLabel):
    """Shows what a `Painter` draws."""

    def __init__(self, painter: Painter, width: int, height: int) -> None:
        super().__init__("Starting…", objectName="plots", alignment=QtCore.Qt.AlignCenter)
        self.setMinimumSize(width, height)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.painter = painter
        self._asked: object = None
        self._shown: Image | None = None
        weakref.finalize(self, painter.close)

    def draw(self, revision: object, *content: Any) -> None:
        """Asks for a picture if `revision` or the size is new, and shows the last one painted."""
        size = self.width(), self.height(), self.devicePixelRatioF()
        if (revision, size) != self._asked:
            self._asked = revision, size
            self.painter.ask(size, content)
        image = self.painter.image
        if self.painter.has_ended:
            self.setText("The process that draws the plots has ended; the flowgraph runs on.")
        elif image is not None and image is not self._shown:
            self._shown = image
            pixels = QtGui.QImage(
                image.pixels, image.width, image.height, QtGui.QImage.Format_RGB32
            ).copy()
            pixels.setDevicePixelRatio(image.scale)
            self.setPixmap(QtGui.QPixmap.fromImage(pixels))
