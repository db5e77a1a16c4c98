"""`fddcsi simulate`, run as a user runs it."""

import json
import signal
import subprocess

import pytest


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


@pytest.mark.parametrize("pilot_type", [1, 2])
@pytest.mark.parametrize("antennas", [1, 4, 32])
def test_every_sounding_completes_on_the_ideal_radio(antennas, pilot_type):
    result = simulate("--antennas", antennas, "--pilot-type", pilot_type, "--soundings", 8)
    assert (result["soundings"], result["completed"]) == (8, 8)
    assert result["downlink_nmse_db"] <= -18
    assert result["inferred_nmse_db"] > -6


def test_the_30_72_msps_numerology_works():
    result = simulate("--link", "n310", "--soundings", 5)
    assert result["completed"] == 5
    assert result["downlink_nmse_db"] <= -18


@pytest.mark.parametrize("pilot_type", [1, 2])
def test_the_realistic_radio_is_calibrated_and_survives_its_faults(pilot_type):
    arguments = "--radio", "realistic", "--snr", 15, "--pilot-type", pilot_type
    result = simulate(*arguments, "--soundings", 200, "--seed", pilot_type)
    assert 190 <= result["completed"] < 200
    assert result["downlink_nmse_db"] <= -18
    assert result["model_mismatch"] <= 10


def test_without_calibration_the_csi_is_clearly_worse_and_flagged():
    arguments = "--radio", "realistic", "--snr", 15, "--soundings", 12
    good, bad = simulate(*arguments), simulate(*arguments, "--no-calibration")
    assert bad["downlink_nmse_db"] > good["downlink_nmse_db"] + 10
    assert bad["model_mismatch"] >= 0.8 * bad["completed"]


def test_the_budget_reaches_the_report_and_the_seed_fixes_the_result():
    arguments = "--feedback-bits", 64, "--soundings", 4, "--seed"
    first, again, other = (simulate(*arguments, seed) for seed in (1, 1, 2))
    assert first["feedback_bytes"] <= 16
    assert first["uplink_nmse_db"] == pytest.approx(again["uplink_nmse_db"], abs=0.02)
    assert first["uplink_nmse_db"] != pytest.approx(other["uplink_nmse_db"], abs=0.02)


@pytest.mark.parametrize("options", [("--method", "published"), ("--tracking", "--speed", 3)])
def test_other_estimators_close_the_loop(options):
    result = simulate("--soundings", 6, *options)
    assert result["completed"] == 6
    assert result["downlink_nmse_db"] < -10


def test_the_demo_prints_paths_and_never_overwrites_its_plot(tmp_path):
    (tmp_path / "fddcsi-demo.png").write_text("mine")
    result = command("--soundings", 2, "--paths", 3, "--snr", 30, cwd=tmp_path)
    for row in result.stdout.splitlines()[3:6]:
        values = [float(cell) for cell in row.split()]
        assert values[3:] == pytest.approx(values[:3], abs=0.3)
    assert all(word in result.stdout for word in ("Uplink fit", "inferred", "Feedback"))
    assert (tmp_path / "fddcsi-demo.png").read_text() == "mine"
    assert (tmp_path / "fddcsi-demo-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "arguments",
    [("--antennas", 0), ("--antennas", 10**6), ("--snr", "nan"), ("--comb", 0), ("--soundings", 0)],
)
def test_a_mistake_is_named_without_a_traceback(arguments):
    result = command("--json", *arguments)
    assert (result.returncode, result.stdout) == (1, "")
    assert arguments[0].lstrip("-") in result.stderr
    assert "Traceback" not in result.stderr


def test_ctrl_c_stops_it():
    arguments = ["fddcsi", "simulate", "--radio", "realistic", "--soundings", "100000", "--json"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert "fddcsi." in process.stderr.readline()  # the first fault: the loop is running
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
