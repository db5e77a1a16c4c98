"""`fddcsi simulate`, run as a user runs it."""

import functools
import json
import resource
import signal
import subprocess

import numpy as np
import pytest
from gnuradio import fddcsi
from support.links import make_link

SMALL, FEW = ("--subcarriers", 200), ("--soundings", 8)


def command(*arguments, **options):
    return subprocess.run(
        ["fddcsi", "simulate", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )


def simulate(*arguments):
    result = command("--json", *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("array", "pilot_type", "limit_db"),
    [("1", 1, -29), ("4", 2, -22), ("32", 1, -33), ("32", 2, -25), ("2x2x2", 1, -24)],
)
def test_every_sounding_of_a_new_scene_completes(array, pilot_type, limit_db):
    result = simulate("--scene", "random", "--array", array, "--pilot-type", pilot_type, *FEW)
    assert (result["soundings"], result["completed"]) == (8, 8)
    assert result["downlink_nmse_db"] <= limit_db
    assert result["inferred_nmse_db"] > -2


def test_a_link_file_gives_its_period_and_turnaround():
    result, link = simulate("--link", "n310", *FEW), fddcsi.load_link_file("n310").link
    assert (result["sounding_period"], result["turnaround"]) == (
        link.sounding_period,
        link.turnaround,
    )
    assert result["completed"] == 8 and result["downlink_nmse_db"] <= -27


@pytest.mark.parametrize(("radio", "limit_db"), [("ideal", -24), ("realistic", -21.5)])
def test_a_walking_users_csi_is_right_when_it_is_used(radio, limit_db):
    result = simulate(*SMALL, "--speed", 3, "--snr", 15, "--radio", radio, "--soundings", 70)
    assert result["completed"] == 70 if radio == "ideal" else 65 <= result["completed"] < 70
    assert result["nmse_at_use_db"] <= limit_db and result["held_nmse_db"] > -3
    assert result["estimated_nmse_at_use_db"] == pytest.approx(result["nmse_at_use_db"], abs=3)
    assert result["model_mismatch"] <= 1


@pytest.mark.parametrize(("turnaround", "periods"), [(2, 1), (2.5, 1), (3, 2)])
def test_held_csi_is_as_young_as_the_turnarounds_allow(turnaround, periods):
    options = "--snr", 30, "--turnaround", f"{turnaround}ms", "--no-prediction"
    result = simulate(*SMALL, "--soundings", 20, *options)
    link, scene = make_link(subcarriers=200, sounding_period=5e-3), fddcsi.MovingScene()
    times = 2e-3 * turnaround + 5e-3 * np.arange(20)
    channels = np.array([scene.at(link, 0, time).downlink_channel(link) for time in times])
    aged = fddcsi.aligned_nmse_db(channels[:-periods], channels[periods:])
    assert result["nmse_at_use_db"] == pytest.approx(np.median(aged), abs=0.5)


def test_several_users_get_nearly_the_sum_rate_of_perfect_csi_only_with_prediction():
    arguments = *SMALL, "--users", 3, "--antennas", 8, "--snr", 20, "--soundings", 24
    predicted, held = simulate(*arguments), simulate(*arguments, "--no-prediction")
    assert 0.97 < predicted["sum_rate_share"] < 1.01 and held["sum_rate_share"] < 0.75
    assert [user["completed"] for user in predicted["each_user"]] == [24] * 3


def test_without_calibration_the_csi_is_flagged_with_a_hint():
    arguments = *SMALL, *FEW, "--radio", "realistic", "--no-calibration", "--antennas", 16
    result = command("--json", "--scene", "random", "--snr", 15, *arguments)
    assert json.loads(result.stdout)["model_mismatch"] >= 7
    assert "no calibration" in result.stderr


def test_the_budget_reaches_the_report_and_the_seed_fixes_the_result():
    arguments = *SMALL, "--feedback-bits", 64, "--soundings", 4, "--seed"
    first, again, other = (simulate(*arguments, seed) for seed in (1, 1, 2))
    assert first["feedback_bytes"] <= 16
    assert first["nmse_at_use_db"] == pytest.approx(again["nmse_at_use_db"], abs=0.02)
    assert first["uplink_nmse_db"] != pytest.approx(other["uplink_nmse_db"], abs=0.02)


@pytest.mark.parametrize(
    ("options", "limit_db"),
    [
        (("--method", "published"), -20),
        (("--tracking", "--scene", "clusters"), -24),
    ],
)
def test_other_estimators_and_scenes_close_the_loop(options, limit_db):
    result = simulate(*SMALL, *FEW, *options)
    assert result["completed"] == 8
    assert result["downlink_nmse_db"] < limit_db


def test_max_paths_reaches_the_estimator():
    assert simulate(*SMALL, "--soundings", 2, "--max-paths", 1)["uplink_nmse_db"] > -5


def test_the_demo_prints_paths_and_never_overwrites_its_plot(tmp_path):
    (tmp_path / "fddcsi-demo.png").write_text("mine")
    result = command("--soundings", 3, "--paths", 3, "--snr", 30, cwd=tmp_path)
    for row in result.stdout.splitlines()[3:6]:
        values = [float(cell) for cell in row.split()]
        assert values[3:] == pytest.approx(values[:3], abs=0.3)
    assert all(word in result.stdout for word in ("Uplink fit", "Held", "Predicted", "Feedback"))
    assert (tmp_path / "fddcsi-demo.png").read_text() == "mine"
    assert (tmp_path / "fddcsi-demo-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "arguments",
    [
        ("--antennas", 10**6),
        ("--snr", "nan"),
        ("--comb", 0),
        ("--soundings", 0),
        ("--users", 16, "--period", "1ms"),
        ("--scene", "missing.npz"),
    ],
)
def test_a_mistake_is_named_without_a_traceback(arguments):
    result = command("--json", *arguments)
    assert (result.returncode, result.stdout) == (1, "")
    assert arguments[0].lstrip("-") in result.stderr
    assert "Traceback" not in result.stderr


def test_an_array_too_large_for_the_memory_is_refused_at_once():
    limit = functools.partial(resource.setrlimit, resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    result = command("--json", "--antennas", 1024, preexec_fn=limit)
    assert result.returncode == 1 and "GB of memory" in result.stderr


def test_it_shows_progress_and_ctrl_c_stops_it():
    arguments = ["fddcsi", "simulate", "--soundings", "100000", "--json"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert "of 100000 soundings" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
