"""`fddcsi replay`."""

import json
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.blocks.pdu import DeviceTime
from gnuradio.fddcsi.cli import main
from support.disks import limit_disk
from support.flowgraphs import wait_until
from support.measurements import noise
from support.physics import response
from support.recordings import record, uhd_tags

LINK_FILE = """
version = 1
[link]
antennas = 2
subcarriers = 100
subcarrier_spacing = "60 kHz"
uplink_carrier = "3.5 GHz"
downlink_carrier = "3.8 GHz"
"""
EPOCH = 1_800_000_000
PAUSE = 300


@pytest.fixture
def link(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.toml").write_text(LINK_FILE)
    return fddcsi.load_link_file("link.toml").link


def record_soundings(link, count, gap_before=None):
    """One path, 30° off broadside. The recording ends with the last burst's last sample."""
    bursts = [np.pad(fddcsi.uplink_burst(link, number), (PAUSE, 0)) for number in range(count)]
    streams = np.outer([1, -1j], np.concatenate(bursts))
    streams += noise(streams.shape, 1e-4)
    period = len(bursts[0])
    tags = uhd_tags(0, EPOCH, 0.25, link.sample_rate, 3.5e9)
    if gap_before:
        tags += uhd_tags(gap_before * period, EPOCH + 9, 0.25, link.sample_rate, 3.5e9)
    sink = record(link, "run", streams.astype(np.complex64), lambda _: tags, datatype="ci16")
    return period, sink


@pytest.mark.parametrize("options", [[], ["--tracking"]])
def test_every_sounding_comes_out_in_order_and_on_time(link, capfd, options):
    period, _ = record_soundings(link, 300, gap_before=200)
    assert (
        main(["replay", "run", "--link", "link.toml", "--log", "log.npy", "--json", *options]) == 0
    )
    summary = json.loads(capfd.readouterr().out)
    assert (summary["soundings"], summary["median_paths"]) == (300, 1)
    log = np.load("log.npy")
    assert log["pdu_num"].tolist() == list(range(300))
    np.testing.assert_allclose(np.degrees(log["angle"][:, 0]), 30, atol=1)
    assert log["rx_seconds"].tolist() == [EPOCH] * 200 + [EPOCH + 9] * 100
    samples = (log["rx_fraction"] - 0.25 + log["delay"][:, 0]) * link.sample_rate
    np.testing.assert_allclose(samples, np.arange(300) % 200 * period + PAUSE, atol=0.1)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("antennas = 2", "antennas = 4", "2 channel(s)"),
        ("60 kHz", "120 kHz", "recorded at 7.68 MS/s"),
    ],
)
def test_another_links_recording_is_refused(link, tmp_path, capfd, old, new, message):
    record_soundings(link, 1)
    (tmp_path / "link.toml").write_text(LINK_FILE.replace(old, new))
    assert main(["replay", "run.sigmf-meta", "--link", "link.toml", "--log", "log.npy"]) == 1
    assert message in capfd.readouterr().err
    assert not (tmp_path / "log.npy").exists()


@pytest.mark.parametrize("samples", [0, 20000])
def test_a_recording_without_soundings_is_an_error(link, capfd, samples):
    record(link, "run", noise((2, samples), 1e-3).astype(np.complex64))
    assert main(["replay", "run", "--link", "link.toml"]) == 1
    assert "no sounding was found" in capfd.readouterr().err


def test_a_frequency_offset_beyond_the_range_is_named(link, capfd):
    bursts = np.concatenate([np.pad(fddcsi.uplink_burst(link, n), PAUSE) for n in range(3)])
    turned = bursts * np.exp(2j * np.pi * 60e-6 * 3.5e9 * np.arange(len(bursts)) / link.sample_rate)
    record(link, "run", (turned + noise((2, len(bursts)), 1e-4)).astype(np.complex64))
    assert main(["replay", "run"]) == 1
    reach = fddcsi.waveform.max_frequency_offset(link)
    assert f"frequency offset outside ±{reach / 1e3:.3g} kHz" in capfd.readouterr().err


def test_our_recording_needs_no_link_and_sets_its_calibration_apart(link, capfd):
    period, sink = record_soundings(link, 8, gap_before=2)
    sink.mark("calibration", DeviceTime(EPOCH, 0.25))
    sink.mark(None, DeviceTime(EPOCH + 9, 0.25).after(period / link.sample_rate))
    carriers = {"uplink_carrier": 3.5e9, "downlink_carrier": 3.8e9, "subcarrier_spacing": 60e3}
    chains = np.tile([1, -1j], (100, 1))  # all that turned the path from broadside
    sink.attach_calibration(
        fddcsi.Calibration(rx=chains, sample_rate=link.sample_rate, time="", **carriers)
    )
    assert main(["replay", "run", "--log", "log.npy", "--json"]) == 0
    summary = json.loads(capfd.readouterr().out)
    assert (summary["soundings"], summary["calibration_soundings"]) == (5, 3)
    assert summary["users"][0]["median_angle_rad"] == pytest.approx(0, abs=0.005)
    assert np.load("log.npy")["pdu_num"].tolist() == [3, 4, 5, 6, 7] and not summary["notes"]

    assert main(["replay", "run", "--log", "all.npy", "--all", "--no-calibration"]) == 0
    assert "3 more were for calibration" in capfd.readouterr().out
    log = np.load("all.npy")
    assert log["calibrating"].tolist() == [True] * 3 + [False] * 5
    np.testing.assert_allclose(np.degrees(log["angle"][:, 0]), 30, atol=0.3)
    assert main(["estimate", "all.npy"]) == 1
    assert "CSI log of paths" in capfd.readouterr().err


def test_a_fit_that_explains_little_says_so(link, capfd):
    sent = np.pad(fddcsi.uplink_burst(link, 0), PAUSE)
    streams = np.stack([sent, np.roll(sent, 3)]) + noise((2, len(sent)), 1e-4)
    record(link, "run", streams.astype(np.complex64))
    assert main(["replay", "run", "--max-paths", "1"]) == 0
    assert "the paths explain little" in capfd.readouterr().err


@pytest.mark.parametrize("options", [[], ["--array", "2x2x2"]])
def test_two_users_on_a_panel_with_two_polarisations(link, capfd, options):
    panel, directions = replace(link, array="2x2x2"), {0: (0.4, -0.2), 3: (-0.5, 0.3)}
    streams = np.hstack(
        [
            np.outer(
                response(panel.uplink, [0], angle, [[1, 0.5j]], True, elevation)[0],
                np.pad(fddcsi.uplink_burst(panel, 0, user=user), PAUSE),
            )
            for user, (angle, elevation) in directions.items()
        ]
    )
    streams += noise(streams.shape, 1e-3)
    record(replace(link, antennas=8) if options else panel, "run", streams.astype(np.complex64))
    assert main(["replay", "run", "--log", "log.npy", *options]) == 0
    log = np.load("log.npy")
    assert log["user"].tolist() == [0, 3]
    found = np.stack([log["angle"][:, 0], log["elevation"][:, 0]], axis=1)
    np.testing.assert_allclose(found, list(directions.values()), atol=0.01)
    np.testing.assert_allclose(log["gain"][:, 0, 1] / log["gain"][:, 0, 0], 0.5j, atol=0.02)
    printed = capfd.readouterr().out.partition("user 3: 1 sounding")[2]
    assert f"elevation {np.degrees(found[1, 1]):.1f}°" in printed and "polarisation 1 at" in printed


def test_a_full_disk_fails_the_command(link, capfd, monkeypatch):
    record_soundings(link, 20)
    limit_disk(monkeypatch, 13000)
    assert main(["replay", "run", "--link", "link.toml", "--log", "log.npy"]) == 1
    assert "fddcsi: cannot write log.npy: the disk is full" in capfd.readouterr().err
    assert np.load("log.npy")["pdu_num"].tolist() == [0, 1, 2, 3]


def test_ctrl_c_leaves_a_readable_log(link, tmp_path):
    record_soundings(link, 20)
    with open("run.sigmf-data", "r+b") as file:
        file.truncate(1 << 38)  # hours of silence, which take no room
    command, log = ["fddcsi", "replay", "run", "--link", "link.toml", "--log", "log.npy"], "log.npy"
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_until(
                lambda: (tmp_path / log).exists() and (tmp_path / log).stat().st_size > 54500
            )
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == (None, b"")
        finally:
            process.kill()
            (tmp_path / "run.sigmf-data").unlink()
    assert process.returncode == 130
    assert np.load(log)["pdu_num"].tolist() == list(range(20))
