"""The views as blocks with widgets: what they show, and that no screen holds them up."""

import os
import signal
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.flowgraphs.simulated_loop import SimulatedLoop
from gnuradio.fddcsi.precoding.qam import qam_pattern
from support.bad_pdus import assault
from support.flowgraphs import TIMEOUT, post_pdu, run_to_end, running, wait_until
from support.links import make_link
from support.message_loop import LINK, wait_until_taken
from support.screen import QtWidgets, application, await_screen, label_text, readout, shown
from support.view_pdus import loop_pdus

PATTERN = qam_pattern(16, 1000)


def alone(view):
    """A flowgraph that runs `view`, which GNU Radio does only for a connected block."""
    top = gr.top_block()
    top.idle = MessageBlock("idle", outputs=("pdus",))
    top.msg_connect(top.idle, "pdus", view, next(iter(view._inputs)))
    return top


def widget_of(view):
    application()
    return view.qwidget()


def plots(widget):
    return widget.findChild(QtWidgets.QLabel, "plots")


def coloured_pixels(widget):
    if (pixmap := plots(widget).pixmap()) is None:
        return 0
    image = pixmap.toImage()
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8).reshape(-1, 4)
    return np.count_nonzero(np.ptp(pixels[:, :3], axis=1) > 100)


def test_the_figures_the_flag_and_the_plots_follow_the_pdus(monkeypatch):
    view = fddcsi.live_view(LINK, frame_rate=50)
    with running(alone(view)), shown(widget_of(view)) as widget:
        await_screen(lambda: label_text(widget, "flag") == "No sounding")
        await_screen(lambda: coloured_pixels(widget))
        empty = coloured_pixels(widget)

        pdus = loop_pdus(1)
        post_pdu(view, "paths", *pdus["paths"])
        await_screen(lambda: label_text(widget, "flag") == "No CSI")
        assert (readout(widget, "Paths"), readout(widget, "Uplink SNR")) == (3, 20)
        await_screen(lambda: coloured_pixels(widget) > 2 * empty)

        post_pdu(view, "csi", *pdus["csi"])
        await_screen(lambda: readout(widget, "Est. NMSE") == -24)
        assert (label_text(widget, "flag"), readout(widget, "Feedback")) == ("Model fits", 31)
        assert not widget.findChild(QtWidgets.QLabel, "True NMSE").isVisible()
        # It was given no ends, so it counts for itself and claims nothing about faults.
        await_screen(lambda: "1\u00a0reconstructions" in label_text(widget, "counters"))
        assert np.isnan(readout(widget, "Late bursts"))

        meta, channels = pdus["scores"]
        post_pdu(view, "scores", meta | {"model_mismatch": True}, channels)
        await_screen(lambda: readout(widget, "True NMSE") == -26)
        assert label_text(widget, "flag") == "Model mismatch"
        assert (readout(widget, "Held"), readout(widget, "Predicted")) == (-7, -21)

        menu = widget.findChild(QtWidgets.QComboBox)
        assert not menu.isVisible()
        post_pdu(view, "csi", meta | {"user": 3, "feedback_bytes": 9}, channels[0])
        await_screen(menu.isVisible)
        menu.setCurrentText("User 3")
        await_screen(lambda: readout(widget, "Feedback") == 9)
        assert np.isnan(readout(widget, "Paths"))

        monkeypatch.setattr("gnuradio.fddcsi.view.status.STALE_AFTER", 0)
        await_screen(lambda: label_text(widget, "flag").endswith(" s old"))
    assert view.counters()["undrawn"] == view.counters()["invalid"] == 0


def test_faults_are_summed_and_named():
    counts = Counter({"gain_estimator.reports": 9, "sounding_source.late": 2})
    counts |= {"pilot_extractor.header_errors": 3, "gain_estimator.invalid": 4}
    view = fddcsi.live_view(LINK, user=SimpleNamespace(counters=lambda: counts), frame_rate=50)
    with shown(widget_of(view)) as widget:
        await_screen(lambda: readout(widget, "Drops") == 7)
        assert (readout(widget, "Late bursts"), readout(widget, "Overflows")) == (2, 0)
        text = label_text(widget, "counters").replace("\u00a0", " ")
        assert "9 reports" in text and "user.pilot_extractor.header_errors 3" in text
        assert plots(widget) is None


def test_the_constellation_view_counts_errors_and_averages_powers():
    view, wrong = fddcsi.constellation_view(LINK, frame_rate=50), PATTERN.copy()
    wrong[:50] *= -1
    with running(alone(view)), shown(widget_of(view)) as widget:
        # The baseline's power is 1 and then 3 where the precoded one stays 8.
        for power in (1, 3):
            post_pdu(view, "baseline", {"snr_db": 10 * np.log10(power)}, wrong)
            post_pdu(view, "pdus", {"gain_db": 10 * np.log10(8 / power)}, 0.9 * PATTERN)
        await_screen(lambda: readout(widget, "Measured gain") == pytest.approx(6.0206, abs=1e-3))
        await_screen(lambda: readout(widget, "No CSI: SNR") == pytest.approx(3.0103, abs=1e-3))
        assert readout(widget, "No CSI: symbol errors") == pytest.approx(5)
        assert readout(widget, "Precoded: symbol errors") == 0
        await_screen(lambda: coloured_pixels(widget) > 50)


def test_the_loop_finishes_while_screen_and_painter_stand_still():
    link = make_link(turnaround=8e-3)
    top = SimulatedLoop(link, lambda *_: None, soundings=40)
    view = fddcsi.live_view(link, station=top.station, user=top.user, frame_rate=50)
    for port in ("soundings", "paths", "csi"):
        top.msg_connect(top.station, port, view, port)
    with shown(widget_of(view)) as widget:
        await_screen(lambda: view.counters()["pictures"])
        painter = plots(widget).painter.process
        painter.send_signal(signal.SIGSTOP)
        run_to_end(top)  # no event is processed meanwhile
        assert top.counters()["station.reconstructor.completed"] >= 40

        # Nor does the screen wait for the painter, which then draws only the newest.
        before = view.counters()
        for frame in range(10):
            widget.findChild(QtWidgets.QSpinBox).setValue(frame % 4)
            await_screen(lambda done=before["frames"] + frame: view.counters()["frames"] > done)
        assert "reconstructions" in label_text(widget, "counters")
        assert plots(widget).painter._requests.qsize() <= 1
        painter.send_signal(signal.SIGCONT)
        await_screen(lambda: view.counters()["pictures"] > before["pictures"])


def test_the_figures_outlive_the_painter():
    view = fddcsi.live_view(LINK, frame_rate=50)
    with running(alone(view)), shown(widget_of(view)) as widget:
        plots(widget).painter.process.kill()
        post_pdu(view, "paths", *loop_pdus(1)["paths"])
        await_screen(lambda: "has ended" in plots(widget).text())
        await_screen(lambda: readout(widget, "Paths") == 3)
    assert view.counters()["undrawn"] == 1


@pytest.mark.parametrize("port", ["soundings", "paths", "csi", "scores", "predictions"])
def test_bad_input_to_the_live_view_is_a_counted_drop(port):
    view = fddcsi.live_view(LINK)
    with running(alone(view)):
        assault(view, port, loop_pdus(1)[port], seed=1)
        for name, pdu in loop_pdus(2).items():
            post_pdu(view, name, *pdu)
            wait_until_taken(view, name)
        wait_until(lambda: view._state.snapshot().uplink.true_paths)
    snapshot = view._state.snapshot()
    assert snapshot.uplink.sounding == snapshot.downlink.errors.sounding == 2


@pytest.mark.parametrize("port", ["pdus", "baseline"])
def test_bad_input_to_the_constellation_view_is_a_counted_drop(port):
    view = fddcsi.constellation_view(LINK)
    output = view._state.precoded if port == "pdus" else view._state.baseline
    with running(alone(view)):
        assault(view, port, ({"snr_db": 10.0, "gain_db": 6.0}, PATTERN), seed=2)
        post_pdu(view, port, {}, PATTERN[:17])
        wait_until(lambda: np.array_equal(output.frames[0].symbols, PATTERN[:17]))


@pytest.mark.parametrize(
    "arguments", [{"frame_rate": 0}, {"frame_rate": 61}, {"station": "station"}]
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        fddcsi.live_view(LINK, **arguments)


def test_qt_is_left_alone_until_a_widget_is_asked_for_and_then_needs_an_application():
    script = """
import sys
from support.message_loop import LINK, fddcsi
view = fddcsi.live_view(LINK)
assert "PyQt5" not in sys.modules
view.qwidget()
"""
    result = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert result.returncode == 1 and "set Generate Options to QT GUI" in result.stderr
