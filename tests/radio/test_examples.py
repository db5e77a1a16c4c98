"""The Python that GRC generates from the USRP examples, with a simulated channel on the fake."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from gnuradio import blocks, fddcsi
from mako.template import Template
from support.examples import EXAMPLES, USRP_EXAMPLES, collect, compile_examples
from support.flowgraphs import running, wait_until
from support.screen import (
    QtWidgets,
    application,
    await_screen,
    is_wholly_visible,
    label_text,
    readout,
    shown,
)
from support.two_hosts import LINK

RADIOS = replace(fddcsi.Impairments.realistic(), time_grid=1, fault_interval=None)
SCENE = fddcsi.FixedScene([50e-9, 300e-9], [0.3, -0.6], [0.8, 0.6], [-0.6j, 0.8])


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    return compile_examples(USRP_EXAMPLES, tmp_path_factory.mktemp("generated"))


@pytest.fixture
def build(generated, device, tmp_path):
    application()

    def build(name, text=None, **parameters):
        path = tmp_path / "link.toml"
        path.write_text(text or LINK.format(1, 2, route="air").replace("5 ms", "2 ms"))
        namespace = runpy.run_path(generated / f"{name}.py")
        assert not hasattr(namespace["uhd"], "find_devices")  # it is the fake
        return namespace[name](link_file=str(path), **parameters)

    device.cabled = True
    return build


def add_air(top, user=None, station=None, radios=RADIOS):
    """Each end is its (input, output); the one that the example lacks is added."""
    top.air = air = fddcsi.fdd_channel(top.link, 25, radios, SCENE, seed=1, pace=100)
    top.other_end = fddcsi.base_station(top.link) if user else fddcsi.user_terminal(top.link)
    user, station = user or [top.other_end] * 2, station or [top.other_end] * 2
    top.connect(user[1], air, user[0])
    for antenna in range(4):
        top.connect((air, 1 + antenna), (station[0], antenna))
        transmitter = (station[1], antenna) if station[1] else blocks.vector_source_c([])
        top.connect(transmitter, (air, 1 + antenna))


def await_text(panel, text):
    await_screen(lambda: text in panel.text.text())


def calibrate(top):
    top.panel.buttons["Calibrate"].click()
    await_text(top.panel, "one splitter")
    top.air.connect_splitter()
    top.panel.buttons["Done"].click()
    await_text(top.panel, "swap to the antennas")
    first = top.air.connect_antennas()
    top.panel.buttons["Done"].click()
    await_text(top.panel, "Calibrated at")
    return first


def test_the_station_calibrates_in_its_run_and_then_gives_true_csi(build, device):
    top = build("usrp_station")
    add_air(top, station=(top.usrp_source, top.usrp_sink))
    csi, truth = collect(top, top.station, "csi"), collect(top, top.air, "truth")
    set_up = len(device.calls)
    with running(top), shown(top):
        first = calibrate(top)
        wait_until(lambda: csi.pdus and csi.pdus[-1][0]["pdu_num"] > first + 10)
        top.usrp_sink.report("time_error")
        await_screen(lambda: readout(top, "Late bursts") == 1)
        await_screen(lambda: label_text(top, "flag") == "Model fits")
        top.set_rx_gain(36)
        await_text(top.panel, "calibrate again")
    # Nothing was retuned.
    assert device.calls[set_up:] == [("source", "set_gain", (36, n)) for n in range(4)]
    true = {meta["pdu_num"]: h for meta, h in truth.pdus}
    mask = top.link.on_air().downlink_mask
    errors = [
        fddcsi.aligned_nmse_db(h, true[meta["pdu_num"]], mask)
        for meta, h in csi.pdus
        if meta["pdu_num"] >= first and meta["pdu_num"] in true
    ]
    assert len(errors) >= 5 and max(errors) < -22
    assert device.arguments_of("sink", "__init__")[0][2] == "packet_len"


def test_the_calibration_is_saved_checked_and_used_again(build, monkeypatch, tmp_path):
    path = str(tmp_path / "saved.npz")
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QtWidgets.QFileDialog, dialog, lambda *_: (path, ""))
    top = build("usrp_calibration")
    add_air(top, station=(top.usrp_source, top.usrp_sink))
    with running(top):
        calibrate(top)
        top.panel.buttons["Save..."].click()
        top.air.connect_splitter()
        for verdict in ("still holds", "no longer holds"):
            top.panel.buttons["Check a file..."].click()
            await_text(top.panel, "one splitter")
            top.panel.buttons["Done"].click()
            await_text(top.panel, verdict)
            top.air.retune()
    station = build("usrp_station", calibration_file=path)
    assert "new phases" in station.panel.text.text()
    assert "31A0001" in station.station.calibration.device


def test_a_dead_channel_is_named_and_can_be_tried_again(build):
    top = build("usrp_calibration")
    add_air(top, station=(top.usrp_source, top.usrp_sink), radios=replace(RADIOS, dead_rx=(2,)))
    top.air.connect_splitter()
    with running(top):
        top.panel.buttons["Calibrate"].click()
        await_text(top.panel, "one splitter")
        top.panel.buttons["Done"].click()
        await_text(top.panel, "RX channel 2 is dead")
        assert top.panel.buttons["Done"].isEnabled()
        top.panel.buttons["Cancel"].click()
        await_text(top.panel, "Cancelled")
    assert top.station.calibration is None


def test_the_user_answers_a_station(build, device):
    top = build("usrp_user")
    add_air(top, user=(top.usrp_source, top.usrp_sink), radios="ideal")
    csi = collect(top, top.other_end, "csi")
    with running(top), shown(top):
        csi.wait_for(5)
        top.usrp_sink.report("underflow")
        await_screen(lambda: readout(top, "Underflows") == 1)
        assert "reports" in label_text(top, "counters")
        assert is_wholly_visible(top.view.qwidget())
    assert device.arguments_of("sink", "set_center_freq")[-1][0].args == (2.42e9,)


def test_two_users_each_receive_their_own_data(build):
    text = LINK.format(1, 2, route="air") + "[loop]\nusers = 2\n"
    top, far = build("usrp_two_users", text), build("usrp_data_user", text, user_number=1)
    far.disconnect_all()  # its blocks join the station's flowgraph, and so its air
    near = fddcsi.user_terminal(top.link, user=0, users=2)
    air = fddcsi.fdd_channel(top.link, 25, scene=fddcsi.ClusterScene(speed=0), seed=2, users=2)
    for port, user in enumerate((near, far.user)):
        top.connect(user, (air, port), user)
        top.msg_connect(user, "data", far.equalizer, "pdus")
    for antenna in range(4):
        top.connect((top.usrp_sink, antenna), (air, 2 + antenna), (top.usrp_source, antenna))
    frames = collect(top, far.equalizer, "pdus")
    with running(top):
        last = [meta for meta, _ in frames.wait_for(20)[-6:]]
    assert {meta["user"] for meta in last} == {0, 1}
    assert min(meta["sinr_db"] for meta in last) > 18


def test_the_in_band_experiment_scores_calibrated_soundings(build, device):
    top = build("usrp_in_band")
    add_air(top, station=(top.usrp_source, None))
    scores, numbers = collect(top, top.scorer, "scores"), blocks.vector_sink_f()
    top.connect((top.split, 2), numbers)
    with running(top), shown(top):
        first = calibrate(top)
        await_screen(lambda: readout(top, "Paths") >= 1)
        wait_until(lambda: sum(meta["pdu_num"] >= first for meta, _ in scores.pdus) >= 5)
        wait_until(lambda: len(numbers.data()) >= 5)
    errors = np.median([data for meta, data in scores.pdus if meta["pdu_num"] >= first], axis=0)
    # The soundings are also the reference, and their noise is at -25 dB.
    assert -28 < errors[0] < -21 and errors[2] < -18
    first_errors = [meta["downlink_nmse_db"] for meta, _ in scores.pdus[:5]]
    assert np.allclose(numbers.data()[:5], first_errors)
    assert device.arguments_of("sink", "__init__") == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINK.format(1, 2, route="air").replace("antennas = 4", "antennas = 2"), "antennas to"),
        (LINK.format(1, 2, route="zeromq"), "set Feedback to Wired"),
    ],
    ids=["antennas", "zeromq"],
)
def test_a_link_file_that_does_not_fit_the_wiring_opens_no_radio(build, device, text, message):
    with pytest.raises(SystemExit, match=message):
        build("usrp_station", text)
    assert device.calls == []


def test_the_example_link_files_are_valid():
    rates = {
        path.stem: fddcsi.load_link_file(path).link.sample_rate for path in EXAMPLES.glob("*.toml")
    }
    assert (rates["paper_n310"], rates["two_x310_wired"]) == (153.6e6, 12.5e6)


def test_the_link_block_takes_any_array():
    path = EXAMPLES.parent / "grc/fddcsi_link.block.yml"
    block = yaml.safe_load(path.read_text())
    given = {each["id"]: each.get("default") for each in block["parameters"]}
    for array, expected in (("None", 4), ('"4x2x2"', 16), ("fddcsi.Array.ring(5, 0.04)", 5)):
        code = Template(block["templates"]["var_make"]).render(**given | {"array": array}, id="a")
        names = {"fddcsi": fddcsi, "self": SimpleNamespace()}
        exec(code, names)
        assert names["a"].antennas == expected
