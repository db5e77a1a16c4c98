"""The simulated examples, compiled by grcc and used as a person would use them."""

import contextlib
import os
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio.fddcsi.blocks.downlink_bursts import MAX_WAITING_DATA
from gnuradio.fddcsi.view.data_state import AVERAGED_FRAMES
from support.examples import EXAMPLES, SIMULATED_EXAMPLES, collect, compile_examples
from support.flowgraphs import TIMEOUT, running, wait_until
from support.screen import (
    QtWidgets,
    application,
    await_screen,
    display,
    is_wholly_visible,
    label_text,
    readout,
    shown,
)

# The example's own main(), which says when it has drawn, and closes its window on SIGUSR1.
DRIVER = """
import signal, sys
from PyQt5 import QtCore, QtWidgets

example = __import__(sys.argv[1])

class Watched(getattr(example, sys.argv[1])):
    def __init__(self):
        super().__init__()
        signal.signal(signal.SIGUSR1, lambda *_: self.close())
        self.watch = QtCore.QTimer(interval=20, timeout=self.look)
        self.watch.start()

    def look(self):
        if self.view.counters()["pictures"] >= 3:
            self.watch.stop()
            print(self.findChild(QtWidgets.QLabel, "plots").painter.process.pid, flush=True)

example.main(Watched)
"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    return compile_examples(SIMULATED_EXAMPLES, tmp_path_factory.mktemp("generated"))


def build(generated, name):
    """The flowgraph, running flat out: its pace is for the eye."""
    application()
    path = generated / f"{name}.py"
    path.write_text(re.sub(r"pace=\d+", "pace=None", path.read_text()))
    return runpy.run_path(path)[name]()


def slide(top, variable, value):
    widget = getattr(top, f"_{variable}_win")
    widget.findChild(QtWidgets.QSlider).setValue(round(widget.range.demap_range(value)))
    assert getattr(top, variable) == value


def choose(top, variable, label):
    getattr(top, f"_{variable}_combo_box").setCurrentText(label)


def await_a_whole_average(top, collector, users=1):
    count = len(collector.pdus) + users * 10
    await_screen(lambda: len(collector.pdus) >= count)
    # A busy view skips frames, so its average reaches further back than the newest ones.
    frames = top.view.counters()["frames"] + users * AVERAGED_FRAMES
    await_screen(lambda: top.view.counters()["frames"] > frames)
    pictures = top.view.counters()["pictures"]
    await_screen(lambda: top.view.counters()["pictures"] > pictures)


def fresh(top, collector):
    """Five PDUs whose soundings have not yet been sent."""
    first = top.channel.counters()["soundings"] + 1

    def later():
        return [pdu for pdu in list(collector.pdus) if pdu[0]["pdu_num"] >= first]

    await_screen(lambda: len(later()) >= 5)
    return later()[:5]


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def test_the_loop_runs_to_its_end_without_a_screen(generated):
    result = subprocess.run(
        [sys.executable, generated / "simulated_loop.py"],
        env={name: value for name, value in os.environ.items() if name != "DISPLAY"},
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert re.findall(r"Sounding +(\d+):", result.stdout) == [str(number) for number in range(20)]
    assert float(re.search(r"NMSE of 20 soundings: (\S+) dB", result.stdout)[1]) <= -26


def test_each_control_changes_the_running_loop(generated):
    top = build(generated, "simulated_live")
    scores = collect(top, top.scorer, "scores")
    planner = top.station._planner
    bursts = collect(top, planner, "bursts")

    def observe():
        metas = [meta for meta, _ in fresh(top, scores)]
        symbols = {meta["pdu_num"]: len(weights) for meta, weights in list(bursts.pdus)}
        return {
            "snr_db": np.median([meta["snr_db"] for meta in metas]),
            "error_db": np.median([meta["downlink_nmse_db"] for meta in metas]),
            "strongest_angle": np.degrees(np.median([meta["angle"][0] for meta in metas])),
            "symbols": symbols[metas[0]["pdu_num"]],
        }

    with running(top), shown(top):
        start = observe()
        assert start["snr_db"] == pytest.approx(10, abs=1) and 4 <= start["symbols"] <= 16

        slide(top, "snr_db", 22)
        louder = observe()
        assert louder["snr_db"] == pytest.approx(22, abs=1)
        assert louder["error_db"] < start["error_db"] - 6
        await_screen(lambda: abs(readout(top, "Uplink SNR") - 22) < 1)

        slide(top, "user_angle", 20)
        # The scene's direct path starts at broadside.
        assert louder["strongest_angle"] == pytest.approx(0, abs=1)
        assert observe()["strongest_angle"] == pytest.approx(20, abs=1)

        choose(top, "pilot_type", "Type 2")
        shared = observe()
        assert shared["symbols"] == 1 and shared["error_db"] < -26

        choose(top, "pilot_type", "Type 1")
        await_screen(lambda: readout(top, "Predicted") < -25)
        assert readout(top, "Held") == pytest.approx(-6.5, abs=1.5)
        slide(top, "speed", 40)
        await_screen(lambda: label_text(top, "flag") == "User too fast")
        assert "too fast" in label_text(top, "notices")

        # Each setter once with a value that it must refuse, as an edited slider would give it.
        top.set_feedback_bits(8)
        top.set_snr_db(1e9)
        top.set_speed(float("nan"))
        top.set_user_angle(float("inf"))
        assert top.channel.counters()["bad_settings"] == 3
        assert top.station.counters()["nomp.refused"] == 1
        slide(top, "feedback_bits", 128)
        assert max(meta["feedback_bytes"] for meta, _ in fresh(top, scores)) <= 128 / 8 + 10

        await_screen(lambda: top.view.counters()["pictures"] >= 2)
        assert is_wholly_visible(top.view.qwidget())
    assert top.view.counters()["invalid"] == top.view.counters()["undrawn"] == 0


def test_precoding_shows_the_array_gain_and_loses_it_without_csi(generated):
    top = build(generated, "simulated_precoding")
    precoded = collect(top, top.equalizer, "pdus")

    with running(top), shown(top):
        await_a_whole_average(top, precoded)
        assert readout(top, "Measured gain") == pytest.approx(10 * np.log10(4), abs=0.3)
        assert readout(top, "No CSI: SNR") == pytest.approx(15, abs=0.5)
        errors = [readout(top, f"{side}: symbol errors") for side in ("No CSI", "Precoded")]
        assert errors[0] > 10 * errors[1]

        choose(top, "use_csi", "No CSI")
        slide(top, "snr_db", 25)
        await_a_whole_average(top, precoded)
        assert readout(top, "Measured gain") == pytest.approx(0, abs=0.3)
        assert readout(top, "Precoded: SNR") == pytest.approx(25, abs=0.5)


def test_four_users_get_their_data_only_with_csi_and_best_with_predicted(generated):
    top = build(generated, "simulated_users")
    frames = collect(top, top.equalizer, "pdus")
    buttons = {button.text(): button for button in top.findChildren(QtWidgets.QRadioButton)}

    def sum_rate(csi):
        buttons[csi].click()
        first = top.station.counters()["pilot_planner.planned"] + MAX_WAITING_DATA + 2

        def rates():
            return [meta["rate"] for meta, _ in list(frames.pdus) if meta["pdu_num"] >= first]

        await_screen(lambda: len(rates()) >= 4 * 5)
        return 4 * np.mean(rates())

    with running(top), shown(top):
        await_a_whole_average(top, frames, users=4)
        assert readout(top, "Users") == 4 and readout(top, "Sum rate") > 25
        # The window's place in simulated time depends on the machine, and a user may be in a fade.
        await_screen(lambda: readout(top, "Lowest SINR") > 16 and readout(top, "Symbol errors") < 2)
        assert 10 < sum_rate("Held") < 20  # it swings from 11 to 18 as the clusters fade
        assert sum_rate("None") < 3
        await_screen(lambda: top.view.counters()["pictures"] >= 2)
        assert is_wholly_visible(top.view.qwidget())
    assert top.view.counters()["invalid"] == top.view.counters()["undrawn"] == 0


@pytest.mark.parametrize(
    ("name", "ending", "status"),
    [
        ("simulated_live", signal.SIGUSR1, 0),
        ("simulated_live", signal.SIGINT, 0),
        ("simulated_precoding", signal.SIGTERM, 0),
        ("simulated_precoding", signal.SIGKILL, -signal.SIGKILL),
    ],
    ids=["window closed", "Ctrl-C", "stopped from GRC", "killed"],
)
def test_an_example_ends_quietly_and_leaves_no_process(generated, tmp_path, name, ending, status):
    application()
    desktop = {"XDG_CONFIG_HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    process = subprocess.Popen(
        [sys.executable, "-c", DRIVER, name],
        cwd=generated,
        env=os.environ | desktop | {"DISPLAY": display(), "QT_QPA_PLATFORM": "xcb"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        # GNU Radio logs to stdout too.
        painter = next(int(line) for line in process.stdout if line.strip().isdigit())
        assert is_running(painter)
        os.killpg(process.pid, ending)  # a terminal signals the whole group
        _, complaints = process.communicate(timeout=TIMEOUT)
    finally:
        process.kill()
    assert process.returncode == status
    assert not re.search("Traceback|Error|undrawn|QObject|QThread", complaints), complaints
    wait_until(lambda: not is_running(painter))


def test_the_tutorials_flowgraph_works_with_grcs_own_ids(tmp_path, capsys, monkeypatch):
    """Its view needs a block whose ID sorts later, and its Python block is the page's."""
    page = (EXAMPLES.parent / "docs/grc-tutorial.md").read_text()
    station, user, view = (
        f"fddcsi_{kind}" for kind in ("base_station", "user_terminal", "live_view")
    )
    channel, scorer = "fddcsi_fdd_channel", "fddcsi_csi_scorer"
    parameters = {
        "fddcsi_link": {"id": "link", "sounding_period": "2e-3", "turnaround": "4e-3"},
        view: {"station": f"{station}_0", "user": f"{user}_0"},
        "epy_block": {"_source_code": re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]},
    } | {kind: {} for kind in (station, user, channel, scorer)}
    wires = [(user, "0", channel, "0"), (channel, "0", user, "0")]
    for antenna in range(4):
        near, far = str(antenna), str(antenna + 1)
        wires += [(station, near, channel, far), (channel, far, station, near)]
    wires += [
        (source, port, sink, port)
        for source, port, sink in [
            (channel, "truth", scorer),
            (station, "csi", scorer),
            (station, "predictions", scorer),
            (station, "predictions", view),
            (station, "csi", "epy_block"),
            (scorer, "scores", view),
            (station, "paths", view),
            (station, "soundings", view),
        ]
    ]
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    graph = {
        "options": {"parameters": {"id": "tutorial"}, "states": states},
        "blocks": [
            {
                "id": kind,
                "name": given.pop("id", f"{kind}_0"),
                "parameters": given,
                "states": states,
            }
            for kind, given in parameters.items()
        ],
        "connections": [[f"{a}_0", output, f"{b}_0", port] for a, output, b, port in wires],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "tutorial.grc").write_text(yaml.safe_dump(graph, sort_keys=False))
    monkeypatch.syspath_prepend(compile_examples([tmp_path / "tutorial.grc"], tmp_path))
    top = build(tmp_path, "tutorial")
    with running(top), shown(top):
        await_screen(lambda: top.fddcsi_csi_scorer_0.counters()["scored"] >= 10)
        await_screen(lambda: readout(top, "True NMSE") < -26)
    gains = [float(gain) for gain in re.findall(r"(\S+) dB on the beam", capsys.readouterr().out)]
    assert np.median(gains) == pytest.approx(10 * np.log10(4), abs=1)
