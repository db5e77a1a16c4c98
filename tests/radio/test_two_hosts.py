import json
import resource
import signal

import numpy as np
import pytest
from gnuradio import fddcsi
from support.two_hosts import Lab

# Every sounding meets new paths, so CSI that took any part of another's is off by about 0 dB.
WRONG_DB = -12


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A lab with a user that keeps running, and the file that `fddcsi calibrate` made there."""
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        lab.start("user")
        command = lab.start("calibrate", "--seed 1 --angle 20 --average 8")
        command.answer("20° from broadside")
        assert command.result()["file"] == "calibration.npz"
        assert "new phases" in command.said
        yield lab, lab.folder / "calibration.npz"


def test_a_calibration_file_tells_its_set_up(calibrated):
    stored = fddcsi.Calibration.load(calibrated[1])
    assert (stored.rx.shape, stored.tx.shape) == ((100, 4), (100, 4))
    assert (stored.rx_gain_db, stored.tx_gain_db, stored.device) == (30, 10, "simulated")


@pytest.mark.parametrize(("seed", "status"), [(1, 0), (2, 1)])
def test_a_check_on_the_same_reference_tells_whether_the_phases_have_changed(
    calibrated, seed, status
):
    lab, path = calibrated
    changes = lab.start(
        "calibrate", f"--seed {seed} --yes --angle 20 --average 8 --check {path}"
    ).result(status)["changes"]
    assert {change[:10] for change in changes} == (
        {"RX channel", "TX channel"} if status else set()
    )


def test_a_station_calibrates_and_carries_on_with_the_antennas(calibrated):
    lab, _ = calibrated
    files = "--log run.npy --truth run-truth.npy --save-calibration run.npz --record run"
    station = lab.start("station", f"--seed 3 --calibrate --average 8 --soundings 30 {files}")
    station.answer("30 dB of attenuation")
    station.wait_for(lambda: "swap to the antennas" in station.said)
    assert len(fddcsi.read_csi_log(lab.folder / "run.npy")) == 0
    station.answer("swap to the antennas")
    result, errors = station.result(), lab.errors_db("run.npy", "run-truth.npy")
    assert result["soundings"] == 30 and result["completed"] == len(errors) >= 26
    assert np.median(errors) < -22
    assert lab.worst_trusted_db("run.npy", "run-truth.npy") < WRONG_DB
    assert lab.completed("run.npy")["path_count"].min() > 1  # none is of the splitter
    saved = fddcsi.Calibration.load(lab.folder / "run.npz")
    assert np.array_equal(fddcsi.Calibration.load(lab.folder / "run-calibration.npz").tx, saved.tx)
    [mark] = json.loads((lab.folder / "run.sigmf-meta").read_text())["annotations"]
    assert mark["core:label"] == "calibration" and mark["core:sample_count"] > 0


def test_a_station_calibrates_itself_and_a_later_run_starts_from_that(calibrated):
    lab, _ = calibrated
    files = "--log self.npy --truth self-truth.npy --save-calibration self.npz"
    station = lab.start("station", f"--seed 4 --self-calibrate --soundings 50 {files}")
    result, errors = station.result(), lab.errors_db("self.npy", "self-truth.npy")
    assert "has converged after" in station.said and "up to a common turn" in station.said
    assert result["calibrated"] and result["self_calibration"]["dead_rx"] == []
    assert np.median(errors[-15:]) < -22
    assert fddcsi.Calibration.load(lab.folder / "self.npz").rx_gain_db == 30

    files = "--log again.npy --truth again-truth.npy --calibration self.npz --angle 20"
    again = lab.start("station", f"--seed 4 --self-calibrate --soundings 40 {files}")
    assert again.result()["self_calibration"]["absolute_angles"] and "common turn" not in again.said
    assert np.median(lab.errors_db("again.npy", "again-truth.npy")[:5]) < -22
    assert np.degrees(lab.completed("again.npy")["angle"][-1, 0]) == pytest.approx(20, abs=1)


@pytest.mark.parametrize("route", ["air", "zeromq"])
def test_killing_either_end_costs_only_those_soundings(calibrated, tmp_path, route):
    def start_station(run, more=""):
        files = f"--log {run}.npy --truth {run}-truth.npy"
        return lab.start("station", f"--seed 1 --calibration {calibrated[1]} {files} {more}")

    def await_more(count):
        count += len(lab.completed("first.npy"))
        station.wait_for(lambda: len(lab.completed("first.npy")) >= count)

    with Lab(tmp_path, route) as lab:
        station, user = start_station("first"), lab.start("user")
        await_more(15)
        user.kill()
        user.wait()
        user = lab.start("user")
        await_more(25)
        station.kill()
        station.wait()
        station = start_station("second", "--soundings 40")
        result = station.result()
        assert "new phases" in station.said
        user.send_signal(signal.SIGINT)
        assert user.result(130)["completed"] >= 50

    first, second = (lab.errors_db(f"{run}.npy", f"{run}-truth.npy") for run in ("first", "second"))
    assert len(first) >= 35 and len(second) == result["completed"]
    assert np.median(second) < -22
    for run in ("first", "second"):
        assert lab.worst_trusted_db(f"{run}.npy", f"{run}-truth.npy") < WRONG_DB
    # ZeroMQ takes a moment of wall time to reconnect. From then on, only radio faults cost any.
    records = fddcsi.read_csi_log(tmp_path / "second.npy")
    resumed = records["has_csi"][np.argmax(records["has_csi"]) if route == "zeromq" else 0 :]
    assert len(resumed) >= 10 and np.count_nonzero(~resumed) <= 3


def test_two_users_and_a_station_are_three_processes(calibrated, tmp_path):
    def served(user):
        records = lab.completed("both.npy")
        return np.count_nonzero(records["user"] == user) if len(records) else 0

    with Lab(tmp_path, users=2) as lab:
        files = f"--calibration {calibrated[1]} --log both.npy --truth truth.npy"
        station = lab.start("station", f"--seed 1 {files}")
        users = [lab.start("user", f"--user {number}") for number in (0, 1)]
        station.wait_for(lambda: min(served(0), served(1)) >= 12)
        users[0].kill()
        before = served(1)
        station.wait_for(lambda: served(1) >= before + 15)
        station.send_signal(signal.SIGINT)
        users[1].send_signal(signal.SIGINT)
        result, stayer = station.result(130), users[1].result(130)

    assert [result["users"][number]["completed"] for number in "01"] == [served(0), served(1)]
    assert stayer["user"] == 1 and stayer["completed"] >= served(1)
    assert result["counters"]["users.joined"] == 2 and "users.collisions" not in result["counters"]
    # Each user's CSI is its own true channel at some moment, and never the other's.
    csi, truth = lab.completed("both.npy"), lab.completed("truth.npy")
    for user in (0, 1):
        h, mask = csi["csi"][csi["user"] == user][10], lab.link.downlink_mask
        own, other = (
            fddcsi.aligned_nmse_db(np.broadcast_to(h, true.shape), true, mask).min()
            for true in (truth["csi"][truth["user"] == whose][:400] for whose in (user, 1 - user))
        )
        assert own < -22 and other > -6


def test_ctrl_c_leaves_the_files_readable(calibrated):
    lab, _ = calibrated
    station = lab.start("station", "--seed 1 --log stopped.npy --record stopped")
    station.wait_for(lambda: len(lab.completed("stopped.npy")) >= 10)
    station.send_signal(signal.SIGINT)
    result = station.result(130)
    assert np.load(lab.folder / "stopped.npy")["has_csi"].sum() == result["completed"]
    assert fddcsi.sigmf_source(lab.link, lab.folder / "stopped").samples > 10 * 128
    assert "without --calibrate" in station.said and not result["calibrated"]
    assert result["model_mismatch"] > 0


def test_ctrl_c_ends_a_calibration_that_waits_for_the_user(tmp_path):
    with Lab(tmp_path) as lab:
        command = lab.start("calibrate", "--yes")
        command.wait_for(lambda: "Measuring" in command.said)
        command.send_signal(signal.SIGINT)
        assert command.result(130) is None
    assert not (tmp_path / "calibration.npz").exists()


def test_a_station_that_only_listens_logs_paths(calibrated):
    lab, path = calibrated
    arguments = f"--seed 1 --receive-only --calibration {path} --soundings 10 --log heard.npy"
    result = lab.start("station", arguments).result()
    records = fddcsi.read_csi_log(lab.folder / "heard.npy")
    assert result["completed"] == len(records) == 10 and "csi" not in records.dtype.names
    assert not any(name.startswith("pilot_generator") for name in result["counters"])


@pytest.mark.parametrize(("option", "size"), [("--log", 1 << 17), ("--record", 5 << 20)])
def test_a_file_that_can_grow_no_more_ends_the_run(calibrated, option, size):
    lab, _ = calibrated
    station = lab.start("station", f"{option} full{option}")
    resource.prlimit(station.pid, resource.RLIMIT_FSIZE, (size, size))
    station.result(1)
    assert f"fddcsi: cannot write full{option}" in station.said
