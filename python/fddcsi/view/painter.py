"""Draws plots in a process of their own.

A frame keeps Python busy for ten milliseconds or more. In the flowgraph's process it would hold
the interpreter's lock for that long, and the blocks that answer a sounding would be late.
"""

import contextlib
import importlib
import os
import queue
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple

from ..blocks.message_block import Tally

NICENESS = 10
FONT_PIXELS = 12
# multiprocessing's own start would run the user's script again, or fork the flowgraph's threads.
# Its own process group keeps Ctrl-C from it; in its own session, Linux would ignore its niceness.
_PROGRAM = f"""
import os, sys
os.setpgid(0, 0)
sys.path[:] = sys.argv[2:]
from {__name__} import serve
serve(int(sys.argv[1]))
"""


class Image(NamedTuple):
    width: int
    height: int
    scale: float
    pixels: bytes  # 32 bits each


class Painter:
    """The flowgraph's side. It never blocks: one request waits at most, and the newest wins.

    `canvas` is "module.Class" in this package, and `arguments` are those of its constructor.
    """

    def __init__(self, tally: Tally, canvas: str, *arguments: Any) -> None:
        self.image: Image | None = None
        self.has_ended = False
        self._tally = tally
        self._closed = False
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        ours, theirs = Pipe()
        environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *map(str, sys.path)],
                env=environment | {"QT_QPA_PLATFORM": "offscreen", "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        threading.Thread(target=self._relay, args=(ours, canvas, arguments), daemon=True).start()

    def ask(self, size: tuple[int, int, float], content: tuple[Any, ...]) -> None:
        with contextlib.suppress(queue.Empty):
            self._requests.get_nowait()
        self._requests.put((size, content))

    def close(self) -> None:
        self._closed = True
        self._requests.put(None)
        self.process.kill()
        self.process.wait()

    def _relay(self, pipe: Connection, canvas: str, arguments: tuple[Any, ...]) -> None:
        with pipe, contextlib.suppress(EOFError, OSError):
            pipe.send((canvas, arguments))
            while request := self._requests.get():
                pipe.send(request)
                answer = pipe.recv()
                if isinstance(answer, Image):
                    self.image = answer
                    self._tally.count("pictures")
                else:
                    self._tally.warn("undrawn", f"could not draw the plots: {answer}")
        if not self._closed:
            self._tally.warn("undrawn", "the process that draws the plots has ended")
        self.has_ended = True


def serve(descriptor: int) -> None:
    """The painter's process. It ends when its pipe closes, however the flowgraph has ended."""
    from PyQt5 import QtCore, QtWidgets

    # The flowgraph's own Qt has already said whatever there is to say about this desktop.
    QtCore.qInstallMessageHandler(lambda *_: None)
    application = QtWidgets.QApplication([])
    font = application.font()
    font.setPixelSize(FONT_PIXELS)  # the axes leave room for this
    application.setFont(font)
    with Connection(descriptor) as pipe, contextlib.suppress(EOFError, OSError):
        name, arguments = pipe.recv()
        module, _, kind = name.partition(".")
        canvas = getattr(importlib.import_module(f".{module}", __package__), kind)(*arguments)
        os.nice(NICENESS)
        while True:
            size, content = pipe.recv()
            try:
                canvas.draw(*content)
                answer = canvas.picture(*size)
            except Exception as error:
                answer = str(error)
            pipe.send(answer)
