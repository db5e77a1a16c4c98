"""The commands on the fake USRP, which stays silent."""

import io
import json
import re
import socket
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import fddcsi, gr
from gnuradio.fddcsi import cli
from gnuradio.fddcsi.calibration.measurement import ChainMeasurement
from gnuradio.fddcsi.config.presets import preset_text
from gnuradio.fddcsi.flowgraphs.front_end import usrp_front_end
from gnuradio.fddcsi.flowgraphs.radio_ends import StationFlowgraph, UserFlowgraph
from gnuradio.fddcsi.radio.guide import CalibrationGuide
from gnuradio.fddcsi.radio.usrp import open_usrp
from support.flowgraphs import running, wait_until
from support.two_hosts import free_ports


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    monkeypatch.setattr("signal.signal", lambda number, handler: None)
    return tmp_path


def store_calibration(preset, **changes):
    setup = fddcsi.load_link_file(preset)
    link, chains = setup.link, np.ones(setup.link.uplink.shape)
    names = ("uplink_carrier", "downlink_carrier", "subcarrier_spacing", "sample_rate")
    calibration = fddcsi.Calibration(
        rx=chains, tx=chains, time="2030-01-01", **{name: getattr(link, name) for name in names}
    )
    replace(calibration, **changes).save("stored.npz")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("station n310 --log taken", "taken exists"),
        ("station n310 --record taken", "taken.sigmf-meta exists"),
        ("user n310 --record missing/a", "no directory missing"),
        ("calibrate n310 --output taken", "taken exists"),
        ("station n310 --calibration stored.npz", "rx_gain_db was 20"),
        ("station n310 --calibrate --log a --save-calibration a", "a is given twice"),
        ("station x310 --calibration stored.npz", "stored.npz: .*antennas was 4 and is now 2"),
        ("calibrate n310 --check taken", "taken"),
        ("station n310 --soundings 0", "--soundings must be from 1"),
        ("station n310 --angle 10", "--angle needs --calibrate"),
        ("calibrate n310 --angle 100", "from -90 to 90"),
        ("station n310 --seed 1", "--seed needs --radio simulated"),
        ("selftest n310 --fault weak", "--fault needs --radio simulated"),
        ("selftest n310 --report taken", "taken exists"),
        ("selftest n310 --with-user", "tell the two radios apart"),
        ("station n310 --self-calibrate --receive-only", "needs the whole loop"),
        ("station n310 --save-calibration a", "needs --calibrate or --self-calibrate"),
        ("user n310 --user 1", "no --user 1.* users = 1"),
        ("user n310-2users", "give each its own --user, 0 to 1"),
        ("station n310-2users --receive-only", "it must send"),
        ("user n310 --air 127.0.0.1:52800", "--air needs --radio simulated"),
    ],
)
def test_a_mistake_is_refused_before_the_radio_is_opened(device, folder, capsys, line, message):
    for name in ("taken", "taken.sigmf-meta"):
        (folder / name).write_text("precious")
    store_calibration("n310", rx_gain_db=20)
    assert cli.main(line.split()) == 1
    assert re.search(message, capsys.readouterr().err)
    assert device.calls == [] and (folder / "taken").read_text() == "precious"


def test_a_coerced_rate_leaves_no_files(device, folder, capsys):
    device.master_clock = 125e6
    assert cli.main(["station", "n310", "--log", "a.npy", "--record", "a"]) == 1
    assert "31.25 MHz instead of 30.72 MHz" in capsys.readouterr().err
    assert list(folder.iterdir()) == []


def test_a_calibration_of_another_device_is_refused(device, capsys):
    identity = open_usrp(fddcsi.load_link_file("x310").station, transmit=False)[2]
    store_calibration("x310", device=identity)
    device.serial = "31A0002"
    assert cli.main(["station", "x310", "--calibration", "stored.npz"]) == 1
    assert re.search("device was .*31A0001.* is now .*31A0002", capsys.readouterr().err)


def test_a_splitter_shows_equal_chains_as_equal_on_an_array_with_depth():
    setup = fddcsi.load_link_file("b210")
    link = replace(setup.link, array=fddcsi.Array([[0, 0, 0], [0.06, 0, 0.02]]))

    def measure_chains(angle, soundings):
        measurement = ChainMeasurement(link, angle, soundings, transmits=False)
        while measurement.progress < 1:
            measurement.add_sounding(np.ones(link.uplink.shape, complex), 1e-6)
        return measurement.result()

    station = SimpleNamespace(measure_chains=measure_chains, counters=Counter)
    guide = CalibrationGuide(station, link, setup.station, "device", soundings=1)
    rx = guide.measure_twice(SimpleNamespace(say=print, attended=False)).rx
    assert np.allclose(rx[:, 1], rx[:, 0], atol=1e-3)


def test_a_prompt_that_nobody_can_answer_names_the_cure(capsys):
    assert cli.main(["calibrate", "b210"]) == 1
    assert "use --yes" in capsys.readouterr().err


def test_a_feedback_port_in_use_is_named(folder, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = taken.getsockname()[1], *free_ports(1)
        wired = 'route="zeromq"\nannouncements="tcp://127.0.0.1:{}"\nreports="tcp://127.0.0.1:{}"'
        (folder / "a.toml").write_text(
            preset_text("b210").replace('route = "air"', wired.format(*ports))
        )
        assert cli.main(["station", "a.toml"]) == 1
    assert f"cannot use tcp://127.0.0.1:{ports[0]}" in capsys.readouterr().err


def test_the_user_sends_timed_bursts_on_the_devices_grid(device, folder, capsys):
    text = preset_text("x410").replace('"60 kHz"', '"480 kHz"')
    text = re.sub(
        r'period = ".*"\nturnaround = ".*"', 'period = "501 us"\nturnaround = "201 us"', text
    )
    (folder / "a.toml").write_text(text)
    assert cli.main(["user", "a.toml", "--soundings", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["soundings"] >= 4
    tags = [gr.tag_to_python(tag) for tag in device.sent[0].tags()]
    ticks = [round(tag.value[1] * 245.76e6) for tag in tags if tag.key == "tx_time"]
    assert len(ticks) >= 3 and all(tick % 4 == 0 for tick in ticks)
    length_tag = device.arguments_of("sink", "__init__")[0][2]
    assert sum(tag.key == length_tag for tag in tags) == len(ticks)


@pytest.mark.parametrize("end", ["station", "user"])
def test_the_sinks_reports_reach_the_status(device, end):
    setup = fddcsi.load_link_file("b210")
    front_end = usrp_front_end(setup.link, getattr(setup, end), transmit=True)
    if end == "station":
        top = StationFlowgraph(setup, front_end, receive_only=False)
    else:
        top = UserFlowgraph(setup, front_end)
    with running(top):
        for event in ("time_error", "underflow", "underflow"):
            front_end.sink.report(event)
        wait_until(lambda: top.status()["underflows"] == 2)
        assert top.status()["late"] == 1
