"""The rate of the simulated loop without the live view, with it, and with a slow screen.

The loop runs flat out, so every cost shows. The cases take turns, and each is compared with the
same round's run without a view. It needs a screen: `xvfb-run` gives one.
"""

import argparse
import os
import threading
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.flowgraphs.simulated_loop import SimulatedLoop, with_short_period
from PyQt5 import QtCore, QtWidgets

# Seconds for which each turn of Qt's event loop stalls; None is no view at all.
CASES = {"no view": None, "view": 0.0, "view, slow screen": 0.5}


def measure(link: fddcsi.Link, soundings: int, stall: float | None) -> list[float]:
    """Soundings a second, this process's CPU seconds for each, pictures a second, and drops."""
    loop = SimulatedLoop(link, lambda *_: None, soundings=soundings)
    events, view = QtCore.QEventLoop(), None
    if stall is not None:
        view = fddcsi.live_view(link, station=loop.station, user=loop.user)
        for port in ("soundings", "paths", "csi", "predictions"):
            loop.msg_connect(loop.station, port, view, port)
        view.qwidget().show()
        while not view.counters()["pictures"]:
            events.processEvents(QtCore.QEventLoop.WaitForMoreEvents)
    screen = QtCore.QTimer(interval=10, timeout=lambda: time.sleep(stall or 0))
    if stall:
        screen.start()
    figures: list[float] = []

    def run() -> None:
        start, cpu = time.perf_counter(), time.process_time()
        loop.run()
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        done = loop.station.counters()["reconstructor.completed"]
        pictures = view.counters()["pictures"] - 1 if view else 0
        dropped = loop.station.counters()["nomp.overrun"]
        figures.extend([done / seconds, cpu / done, pictures / seconds, dropped])
        QtCore.QMetaObject.invokeMethod(events, "quit", QtCore.Qt.QueuedConnection)

    threading.Thread(target=run, daemon=True).start()
    events.exec_()
    screen.stop()
    if view:
        view.qwidget().hide()
        view.qwidget().findChild(QtWidgets.QLabel, "plots").painter.close()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soundings", type=int, default=50, help="in each run")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    _application = QtWidgets.QApplication([])
    link = with_short_period(
        fddcsi.Link(
            antennas=4,
            subcarriers=400,
            subcarrier_spacing=60e3,
            uplink_carrier=3.5e9,
            downlink_carrier=3.8e9,
        )
    )
    runs = np.array(
        [
            [measure(link, arguments.soundings, stall) for stall in CASES.values()]
            for _ in range(arguments.rounds)
        ]
    )
    print("case               soundings/s    ratio (quartiles)  CPU ms each  pictures/s  dropped")
    for case, name in enumerate(CASES):
        rate, cpu, pictures, _ = np.median(runs[:, case], axis=0)
        low, ratio, high = np.percentile(runs[:, case, 0] / runs[:, 0, 0], [25, 50, 75])
        print(
            f"{name:<18} {rate:11.1f}  {ratio:6.2f} ({low:.2f}, {high:.2f})  "
            f"{cpu * 1e3:11.1f}  {pictures:10.1f}  {runs[:, case, 3].sum():7.0f}"
        )


if __name__ == "__main__":
    main()
