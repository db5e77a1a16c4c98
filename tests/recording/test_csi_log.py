import ast
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import gr
from gnuradio.fddcsi import read_measurement
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import DeviceTime, make_pdu
from gnuradio.fddcsi.recording import csi_log, read_csi_log
from support.disks import limit_disk
from support.flowgraphs import post, running, wait_for_count, wait_until
from support.links import make_link

LINK = make_link(antennas=2, subcarriers=3)


def sounding(number, count):
    return {
        "pdu_num": number,
        "rx_time": DeviceTime(1_800_000_000 + number, 1 / 3),
        "delay": np.arange(count) * 1e-7,
        "angle": np.arange(count) * -0.1,
        "path_id": np.arange(count) + 7,
        "snr_db": 12.5,
    }


def paths_pdu(number, count=2):
    meta = sounding(number, count) | {"noise_variance": 0.25, "clipped": True}
    return make_pdu(meta, np.full(count, number + 1j))


def csi_pdu(number):
    meta = {"path_gain": np.full(2, number + 1j), "estimated_nmse_db": -20.0, "feedback_bytes": 30}
    return make_pdu(sounding(number, 2) | meta, np.arange(6).reshape(3, 2) + 1j * number)


class Sender(MessageBlock):
    """Passes on what is posted to it."""

    def __init__(self):
        super().__init__("sender", ("out",))
        self.on_message("in", lambda pdu: self.message_port_pub(pmt.intern("out"), pdu), None)

    def send(self, pdu):
        post(self, "in", pdu)

    def finish(self):
        post(self, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def connect(log, *ports):
    top, senders = gr.top_block(), [Sender() for _ in ports]
    for sender, port in zip(senders, ports, strict=True):
        top.msg_connect(sender, "out", log, port)
    return top, *senders


def test_a_soundings_two_pdus_share_a_record_in_either_order(tmp_path):
    log = csi_log(LINK, tmp_path / "log.npy", max_paths=3)
    top, paths, csi = connect(log, "paths", "csi")
    with running(top):
        for number in (0, 1):
            paths.send(paths_pdu(number))
        wait_for_count(log, "paths", 2)
        for number in (2, 0):
            csi.send(csi_pdu(number))
        wait_for_count(log, "csi", 2)
        paths.send(paths_pdu(2))
        wait_for_count(log, "paths", 3)
    records = np.load(tmp_path / "log.npy", allow_pickle=False)
    assert records.tobytes() == read_csi_log(tmp_path / "log.npy").tobytes()
    assert records["pdu_num"].tolist() == [0, 1, 2]
    assert records["has_csi"].tolist() == [True, False, True]
    assert records["noise_variance"].tolist() == [0.25] * 3
    assert np.isnan(records["csi"][1]).all()
    last = records[2]
    assert (last["rx_seconds"], last["rx_fraction"]) == (1_800_000_002, 1 / 3)
    assert (last["path_count"], last["feedback_bytes"], last["clipped"]) == (2, 30, True)
    np.testing.assert_array_equal(last["delay"], [0, 1e-7, np.nan])
    np.testing.assert_array_equal(last["gain"], [2 + 1j, 2 + 1j, 0])
    np.testing.assert_array_equal(last["csi"], np.arange(6).reshape(3, 2) + 2j)


def test_one_sender_finishing_does_not_end_the_other_input(tmp_path):
    log = csi_log(LINK, tmp_path / "log.npy")
    top, paths, csi = connect(log, "paths", "csi")
    top.start()
    for number in range(200):
        paths.send(paths_pdu(number))
    paths.finish()
    wait_for_count(log, "paths", 200)
    for number in range(200):
        csi.send(csi_pdu(number))
    csi.finish()
    top.wait()
    records = read_csi_log(tmp_path / "log.npy")
    assert records["pdu_num"].tolist() == list(range(200)) and records["has_csi"].all()


def test_a_flowgraph_ends_with_one_input_left_open(tmp_path):
    log = csi_log(LINK, tmp_path / "log.npy", max_paths=2, with_csi=False)
    top, paths = connect(log, "paths")
    for number, count in enumerate([0, 2, 5]):
        paths.send(paths_pdu(number, count))
    top.start()
    paths.finish()
    top.wait()
    assert read_csi_log(tmp_path / "log.npy")["path_count"].tolist() == [0, 2, 2]
    assert log.counters() == {"soundings": 3, "paths": 3, "paths_left_out": 3}


def test_bad_pdus_are_counted(tmp_path):
    log = csi_log(LINK, tmp_path / "log.npy")
    top, paths, csi = connect(log, "paths", "csi")
    with running(top):
        paths.send(pmt.intern("hello"))
        paths.send(make_pdu({"pdu_num": 1}, np.ones(2, complex)))
        paths.send(make_pdu(sounding(1, 3), np.ones(2, complex)))
        paths.send(make_pdu(sounding(1, 2) | {"snr_db": "high"}, np.ones(2, complex)))
        csi.send(make_pdu(sounding(1, 2), np.ones((2, 3), complex)))
        wait_for_count(log, "invalid", 5)
    assert len(read_csi_log(tmp_path / "log.npy")) == len(np.load(tmp_path / "log.npy")) == 0


def test_a_full_disk_is_counted_and_the_log_stays_whole(tmp_path, monkeypatch):
    limit_disk(monkeypatch, 10000)
    log = csi_log(LINK, tmp_path / "log.npy")
    top, paths = connect(log, "paths")
    with running(top):
        for number in range(5):
            paths.send(paths_pdu(number))
        wait_for_count(log, "write_failed", 2)
    assert "the disk is full" in str(log.error)
    assert np.load(tmp_path / "log.npy")["pdu_num"].tolist() == [0, 1, 2]


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "log.npy").write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True") as refusal:
        csi_log(LINK, tmp_path / "log.npy")
    assert "--force" not in str(refusal.value)
    for name in ("log-2.npy", "log-3.npy"):
        assert csi_log(LINK, tmp_path / "log.npy", numbered=True).path == str(tmp_path / name)
        assert len(read_csi_log(tmp_path / name)) == 0
    assert (tmp_path / "log.npy").read_text() == "precious"


def test_a_killed_log_opens_in_numpy(tmp_path):
    script = """
from gnuradio.fddcsi.recording.csi_log_file import *
from support.links import make_link
writer = CsiLogWriter(make_link(), sys.argv[1], 4, True, False)
for number in range(20000):
    writer.add_csi({"pdu_num": number}, np.full((300, 4), number, np.complex64))
"""
    path = tmp_path / "log.npy"
    command = [sys.executable, "-c", f"import sys; sys.path = {sys.path}\n{script}", path]
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: path.exists() and path.stat().st_size > 200_000)
        finally:
            process.kill()
    records = np.load(path)
    assert len(records) >= 19 and path.stat().st_size - records.nbytes < 2 * records.itemsize
    assert (records["csi"] == np.arange(len(records))[:, None, None]).all()


VERSION_1 = (
    "[('version', '<i8'), ('pdu_num', '<i8'), ('rx_seconds', '<i8'), ('rx_fraction', '<f8'), "
    "('subcarrier_spacing', '<f8'), ('uplink_carrier', '<f8'), ('downlink_carrier', '<f8'), "
    "('element_spacing', '<f8'), ('snr_db', '<f8'), ('frequency_offset', '<f8'), "
    "('noise_variance', '<f8'), ('residual_power', '<f8'), ('clipped', '|b1'), "
    "('path_count', '<i8'), ('delay', '<f8', (2,)), ('angle', '<f8', (2,)), "
    "('gain', '<c8', (2,)), ('path_id', '<i8', (2,)), ('estimated_nmse_db', '<f8'), "
    "('model_mismatch', '|b1'), ('feedback_bytes', '<i8'), ('announcement_bytes', '<i8'), "
    "('csi', '<c8', (3, 2)), ('has_csi', '|b1')]"
)


VERSION_2 = (
    "[('version', '<i8'), ('user', '<i8'), ('pdu_num', '<i8'), ('rx_seconds', '<i8'), "
    "('rx_fraction', '<f8'), ('subcarrier_spacing', '<f8'), ('uplink_carrier', '<f8'), "
    "('downlink_carrier', '<f8'), ('element_spacing', '<f8'), ('snr_db', '<f8'), "
    "('frequency_offset', '<f8'), ('noise_variance', '<f8'), ('residual_power', '<f8'), "
    "('positions', '<f8', (2, 3)), ('polarisation', '|i1', (2,)), ('clipped', '|b1'), "
    "('calibrating', '|b1'), ('path_count', '<i8'), ('delay', '<f8', (2,)), "
    "('angle', '<f8', (2,)), ('elevation', '<f8', (2,)), ('gain', '<c8', (2,)), "
    "('path_id', '<i8', (2,)), ('estimated_nmse_db', '<f8'), ('model_mismatch', '|b1'), "
    "('feedback_bytes', '<i8'), ('announcement_bytes', '<i8'), ('csi', '<c8', (3, 2)), "
    "('has_csi', '|b1')]"
)


def test_version_1_opens_whole(tmp_path):
    records = np.ones(3, ast.literal_eval(VERSION_1))
    records["csi"] = np.arange(1, 19).reshape(3, 3, 2) * 1j
    records["downlink_carrier"], records["has_csi"][1] = 3.8e9, False
    np.save(tmp_path / "log.npy", records)
    assert read_csi_log(tmp_path / "log.npy").tobytes() == records.tobytes()
    logged = read_measurement(tmp_path / "log.npy")
    np.testing.assert_array_equal(logged.h, records["csi"][[0, 2]])
    assert (logged.carrier, logged.element_spacing) == (3.8e9, 1)


def test_version_2_a_cut_copy_and_a_newer_version(tmp_path):
    path = tmp_path / "log.npy"
    log = csi_log(LINK, path, max_paths=2)
    top, csi = connect(log, "csi")
    with running(top):
        for number in range(3):
            csi.send(csi_pdu(number))
        wait_for_count(log, "csi", 3)
    records = np.load(path)
    assert VERSION_2.encode() in path.read_bytes() and records["version"].tolist() == [2, 2, 2]
    assert not records["user"].any() and (records["elevation"] == 0).all()
    path.write_bytes(path.read_bytes()[:-1])
    assert read_csi_log(path)["pdu_num"].tolist() == [0, 1]

    records["version"] = 3
    np.save(path, records)
    for read in (read_csi_log, read_measurement):
        with pytest.raises(ValueError, match="version 3"):
            read(path)
    np.save(path, np.ones(3))
    with pytest.raises(ValueError, match="not a CSI log"):
        read_csi_log(path)


def test_users_elevations_and_two_polarisations(tmp_path):
    link = make_link(antennas=None, array="1x2x2", subcarriers=3)
    log = csi_log(link, tmp_path / "log.npy", max_paths=3)
    top, paths, csi = connect(log, "paths", "csi")
    gain, channel = np.array([[1, 2j], [3, 4j]]), np.arange(1, 13).reshape(3, 4) * 1j
    meta = sounding(5, 2) | {"elevation": np.array([0.2, -0.3])}
    with running(top):
        for user in (0, 7):  # the same number and time
            paths.send(make_pdu(meta | {"user": user}, gain * (1 + user)))
        paths.send(make_pdu(meta, gain[:, 0]))
        wait_for_count(log, "invalid", 1)
        for user in (0, 9):
            csi.send(make_pdu(meta | {"user": user, "path_gain": gain.ravel()}, channel))
        wait_for_count(log, "csi", 2)
    records = read_csi_log(tmp_path / "log.npy")
    assert records[["user", "has_csi"]].tolist() == [(0, True), (7, False), (9, True)]
    np.testing.assert_array_equal(records["gain"][:, :2], [gain, 8 * gain, gain])
    np.testing.assert_array_equal(records["elevation"][1], [0.2, -0.3, np.nan])
    logged = read_measurement(tmp_path / "log.npy")
    assert logged.array == link.array and logged.carrier == link.downlink_carrier
    np.testing.assert_array_equal(logged.h, [channel, channel])
