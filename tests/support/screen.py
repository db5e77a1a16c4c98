"""A screen for the tests that need Qt: one Xvfb, which ends with the test process."""

import contextlib
import functools
import os
import subprocess

import pytest

from support.flowgraphs import wait_until

QtWidgets = pytest.importorskip("PyQt5.QtWidgets")


@functools.cache
def display():
    ours, theirs = os.pipe()
    command = ["Xvfb", "-displayfd", str(theirs), "-screen", "0", "1600x1200x24"]
    subprocess.Popen(
        [*command, "-nolisten", "tcp", "-terminate"],
        pass_fds=[theirs],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    os.close(theirs)
    with open(ours) as answer:
        return f":{int(answer.readline())}"


@functools.cache
def application():
    """It is the client that keeps the server alive."""
    return QtWidgets.QApplication(["tests", "-platform", "xcb", "-display", display()])


@contextlib.contextmanager
def shown(widget):
    widget.show()
    try:
        yield widget
    finally:
        widget.hide()
        if plots := widget.findChild(QtWidgets.QLabel, "plots"):
            plots.painter.close()


def await_screen(condition):
    wait_until(lambda: application().processEvents() or condition())


def readout(widget, caption):
    return widget.findChild(QtWidgets.QLabel, caption).value


def label_text(widget, name):
    return widget.findChild(QtWidgets.QLabel, name).text()


def is_wholly_visible(widget):
    bars = widget.window().findChildren(QtWidgets.QScrollBar)
    whole = widget.visibleRegion().boundingRect() == widget.rect()
    return whole and not any(bar.isVisible() for bar in bars)
