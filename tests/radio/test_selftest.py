"""The bench self-test on simulated radios: each fault is found, and nothing else is blamed."""

import json
import math
import re
import time

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi import cli
from gnuradio.fddcsi.blocks.pdu import DeviceTime
from gnuradio.fddcsi.config.budget import cabled_budget
from gnuradio.fddcsi.config.presets import preset_text
from gnuradio.fddcsi.flowgraphs.front_end import usrp_front_end
from gnuradio.fddcsi.flowgraphs.rehearsal import FAULTS
from gnuradio.fddcsi.radio.chain_survey import ChainSurvey
from support.examples import EXAMPLES

LINK = preset_text("n310-1gbe").replace("antennas = 4", "antennas = 3")
# Faults that are injected together; each check that must fail, and what it must say.
CASES = {
    "unplugged": {"uplink": "no soundings were heard. dBFS: noise -"},
    "weak slow-host": {
        "uplink": r"raise \[user\] tx_gain_db .* dB less than 30 dB",
        "downlink": r"raise \[station\] tx_gain_db",
        "turnaround": r'at worst 25.0 ms.* [1-9]\d* bursts were late.* turnaround to "37.5 ms"',
    },
    "strong": {
        "uplink": r"lower \[user\] tx_gain_db .* dB more than 30 dB",
        "downlink": r"lower \[station\] tx_gain_db",
    },
    "settling": {"soundings": r'raise \[link\] settling_time to "200 us"'},
    "dead-rx loose-tx offset": {
        "uplink": "RX channel 2 is dead",
        "TX chains": ": TX channel 2 is unsteady",
        "frequency": r"\+1\d\.\d+ ppm",
    },
    "dead-tx loose-rx noisy-rx overflows": {
        "RX chains": ": RX channel 0 is unsteady",
        "downlink": "TX channel 2 is dead",
        "noise": ": RX channel 2 is noisy",
        "samples": r"[1-9]\d* overflows.* needs 1 GbE",
    },
    "wifi": {"soundings": r"[1-9]\d* under interference"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda number, handler: None)
    return tmp_path


@pytest.fixture
def rehearse(folder):
    def rehearse(text, *faults):
        (folder / "link.toml").write_text(text)
        line = "selftest link.toml --radio simulated --soundings 16 --report report.json --force"
        status = cli.main([*line.split(), *(f"--fault={fault}" for fault in faults)])
        report = json.loads((folder / "report.json").read_text())
        assert status == (0 if report["passed"] else 1)
        return report

    return rehearse


def failures(report):
    failed = (check for check in report["checks"] if check["status"] == "FAIL")
    return {check["name"]: " ".join(check.values()) for check in failed}


def cured(text, report):
    """The link file with every setting that the report asks for."""
    settings = " ".join(check["setting"] for check in report["checks"])
    for section, key, value in re.findall(r'\[(\w+)\] (\w+) to ("[^"]*"|\d+)', settings):
        head, heading, rest = text.partition(f"[{section}]\n")
        text = head + heading + re.sub(rf"(?m)^{key} = .*$", f"{key} = {value}", rest, count=1)
    return text


def test_a_sound_radio_passes_at_the_levels_of_its_budget(rehearse, capsys):
    report = rehearse(LINK)
    assert {check["status"] for check in report["checks"]} == {"ok"}
    assert (report["format"], report["version"]) == ("fddcsi-selftest", 1)
    assert report["link_file"] == LINK and "phase noise of 1° rms" in report["injected"]
    setup, seen = fddcsi.load_link_file("link.toml"), report["observations"]
    budget = cabled_budget(setup.link, setup.user, setup.station)
    for chains in (seen["rx_chains"], seen["tx_chains"]):
        assert np.mean(chains["level_dbfs"]) == pytest.approx(budget.level_dbfs, abs=3)
        # Two oscillators' phase noise adds -32 dB.
        noise = 10 ** (-budget.snr_db / 10) + 2 * math.radians(1) ** 2
        assert np.mean(chains["snr_db"]) == pytest.approx(-10 * math.log10(noise), abs=1.5)
        assert max(chains["phase_spread_degrees"]) < 1.5
    assert seen["loop"]["completed"] == 16
    printed = capsys.readouterr()
    assert printed.out.endswith("Passed.\n") and "rehearsal. It injects" in printed.err


def test_every_fault_has_a_case():
    assert sorted(" ".join(CASES).split()) == sorted(FAULTS)


@pytest.mark.parametrize("case", CASES)
def test_faults_are_found_and_their_cures_can_be_followed(rehearse, capsys, case):
    text, faults = LINK, case.split()
    if case == "settling":  # the paper's short preamble brings its pilots early enough to suffer
        text = (EXAMPLES / "paper_n310.toml").read_text().replace('"100 us"', "0")
        text = text.replace("\nantennas = 4", "\nantennas = 1")
    report = rehearse(text, *faults)
    failed = failures(report)
    assert list(failed) == list(CASES[case])
    assert all(re.search(said, failed[check]) for check, said in CASES[case].items())
    assert all(FAULTS[fault].description in report["injected"] for fault in faults)
    if case in ("weak slow-host", "settling"):
        assert failures(rehearse(cured(text, report), *faults)) == {}
    else:
        assert "run without --fault" in " ".join(capsys.readouterr().out.split())


def test_the_first_releases_gains_leave_a_b210_deaf(rehearse):
    text = preset_text("b210").replace("_db = 60", "_db = 0").replace("_db = 45", "_db = 38")
    [(check, said)] = failures(rehearse(text)).items()
    assert check == "uplink" and re.search(r"raise \[user\] tx_gain_db to (59|60|61)", said)


def test_the_survey_measures_a_known_spread_through_noise_and_common_turns():
    link, rng = fddcsi.load_link_file("n310-1gbe").link, np.random.default_rng(1)
    phases = np.radians([8, 0, 0, 2]) * rng.standard_normal((128, 4))
    survey, tones = ChainSurvey(link, 128), np.arange(100)[:, None]
    for turns in phases:
        delays = np.array([0, 0.01, -0.012, 0]) + rng.uniform(-0.01, 0.01)
        h = np.exp(1j * (turns + rng.uniform(0, 7)) + 2j * np.pi * tones * delays) * [1, 1, 1, 0.5]
        survey.add_sounding(h + math.sqrt(0.05) * rng.normal(size=(100, 4, 2)) @ [1, 1j], 0.1)
    chains = survey.rx()
    assert chains.phase_spread_degrees == pytest.approx(np.degrees(phases.std(axis=0)), abs=0.9)
    assert chains.level_dbfs == pytest.approx([-15, -15, -15, -21], abs=0.2)
    assert chains.snr_db == pytest.approx([10, 10, 10, 4], abs=0.3)


def test_a_usrps_lead_is_taken_from_its_own_clock():
    setup = fddcsi.load_link_file("b210")
    front_end = usrp_front_end(setup.link, setup.station, transmit=True)
    before = time.monotonic()  # the stand-in's clock
    lead = front_end.lead(DeviceTime(int(before) + 3, 0.25))
    assert 0 <= int(before) + 3.25 - before - lead <= 2 * (time.monotonic() - before)


def test_a_radio_that_cannot_be_opened_still_leaves_a_report(device, folder, capsys):
    device.present = False
    assert cli.main(["selftest", "n310", "--json"]) == 1
    [path] = folder.glob("selftest-*.json")
    report = json.loads(path.read_text())
    assert report == json.loads(capsys.readouterr().out)
    assert "No devices found" in failures(report)["set-up"]


def test_a_usrp_that_hears_nothing_is_told_so_with_its_levels(folder, capsys):
    assert cli.main(["selftest", "b210", "--wait", "0.3"]) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert "no soundings were heard" in printed and "fddcsi user runs" in printed
    assert "gives only zeros" in printed and "fddcsi link --new b210" in printed


def test_the_users_radio_can_be_run_by_the_same_command(device, folder):
    (folder / "a.toml").write_text(LINK.replace('device_args = ""', 'device_args = "addr=a"', 1))
    assert cli.main(["selftest", "a.toml", "--with-user", "--report", "a.json"]) == 1
    opened = [(args[0], args[1].kwargs) for args in device.arguments_of("sink", "__init__")]
    assert [("addr=a" in name, len(streams["channels"])) for name, streams in opened] == [
        (True, 3),
        (False, 1),
    ]
    assert len(device.sent[0].data()) == 0 and np.any(device.sent[3].data()[:5000])
