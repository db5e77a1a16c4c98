"""What a running end shows and advises, and how it follows its link file."""

import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.fddcsi.cli import _radio_console as console
from gnuradio.fddcsi.cli._radio_gains import GainFollower
from gnuradio.fddcsi.cli._radio_hints import Hints
from gnuradio.fddcsi.cli._self_calibration import SelfCalibrationNews
from gnuradio.fddcsi.config import load_link_file
from gnuradio.fddcsi.config.presets import preset_text
from gnuradio.fddcsi.flowgraphs.front_end import usrp_front_end
from gnuradio.fddcsi.waveform import Levels

B210 = preset_text("b210")
COUNTS = ("heard", "soundings", "completed", "late", "underflows", "overflows", "model_mismatch")


def levels(noise, burst):
    return Levels(*np.repeat([[noise], [min(burst + 10, 0)], [noise], [burst]], 2, axis=1) * 1.0)


def station(status=None, levels=None, injected=None):
    return SimpleNamespace(
        status=lambda: status,
        end=SimpleNamespace(levels=lambda: levels),
        own_radio=lambda setup: setup.station,
        front_end=SimpleNamespace(injected=injected),
    )


@pytest.fixture
def link_file(tmp_path):
    def save(text):
        path.write_text(text)
        os.utime(path, ns=(0, next(stamps)))
        return str(path)

    path, stamps = tmp_path / "link.toml", iter(range(0, 10**12, 10**9))
    return save


def follower(path, apply=None, say=None):
    return GainFollower(path, load_link_file(path), lambda setup: setup.station, apply, say)


@pytest.mark.parametrize("columns", [80, 30])
def test_a_narrow_terminal_gets_the_whole_status(monkeypatch, capsys, columns):
    status = dict.fromkeys(COUNTS, 1234567) | {"snr_db": 20.5, "estimated_nmse_db": -27.5}
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    console._show_status(station(status, levels(-70, -35)), on_terminal=True)
    text, up = re.fullmatch(r"\r\033\[J(.*)\033\[(\d+)A", capsys.readouterr().err, re.S).groups()
    assert len(text.splitlines()) == int(up) and max(map(len, text.splitlines())) < columns
    assert " ".join(text.split()) == (
        f"{console.status_lines(status)[0]} dBFS: noise -70 -70, strongest -35 -35, peak -25 -25"
    )
    assert "NMSE ~-27.5 dB" in text


GOOD = {"heard": 800, "soundings": 800, "completed": 798}


@pytest.mark.parametrize(
    ("tx_gain", "heard", "recent", "hint"),
    [
        (0, levels(-65, -64), {}, r"Only noise .* on RX2; then .*raise \[user\] tx_gain_db to 60"),
        (60, levels(-65, -64), {}, r"Only noise .* tx_gain_db to 70\. An end takes its new gains"),
        (60, levels(-65, -60), GOOD, r"is weak: .*raise \[user\] tx_gain_db to 8\d"),
        (89, levels(-65, -7), GOOD, r"clips: .*lower \[user\] tx_gain_db to 60"),
        (60, levels(-65, -35), {}, "same link file"),
        (60, levels(-65, -35), GOOD | {"late": 100}, r"raise \[link\] turnaround"),
        (60, levels(-65, -35), GOOD | {"overflows": 100}, "Samples are dropped"),
        (60, levels(-65, -35), GOOD | {"completed": 0}, "see what the user says"),
        (60, levels(-65, -50), GOOD | {"late": 3}, "^$"),
        (60, None, {}, "no samples"),
    ],
)
def test_the_hint_follows_the_levels(link_file, tx_gain, heard, recent, hint):
    gains = follower(link_file(B210.replace("tx_gain_db = 60", f"tx_gain_db = {tx_gain}")))
    assert re.search(hint, Hints(station(levels=heard), gains)(dict.fromkeys(COUNTS, 0) | recent))


def test_a_rehearsal_advises_on_nothing_that_it_injects():
    hints = Hints(station(levels=levels(-65, -60), injected=("late bursts",)), follower("b210"))
    assert hints(GOOD | {"late": 100}) == ""
    assert "fddcsi user with --radio simulated" in hints(GOOD | {"completed": 0})


def test_each_turn_of_a_self_calibration_is_told_once_and_only_a_good_one_is_kept():
    state = SimpleNamespace(converged=False, dead_rx=(), dead_tx=(), jumps=0, absolute_angles=False)
    top, said, kept = station({"soundings": 17}), [], []
    top.end = SimpleNamespace(self_calibration=state, calibration="learnt")
    guide = SimpleNamespace(labelled=str.upper)
    news = SelfCalibrationNews(top, guide, said.append, kept.append, angle=None)

    def after(**changes):
        said.clear()
        vars(state).update(changes)
        news.tell()
        news.tell()
        return " | ".join(said)

    news.finish()
    assert "no calibration is kept" in said[0] and after() == "" and kept == []
    assert re.fullmatch("TX channel 2 is dead[^|]*", after(dead_tx=(2,)))
    assert re.fullmatch(r".* after 17 soundings. \| .*common turn[^|]*", after(converged=True))
    assert re.fullmatch("[^|]*learnt again.", after(converged=False, jumps=1))
    news.finish()
    assert kept == ["LEARNT"] and news.summary()["dead_tx"] == [2]


def test_saved_gains_reach_the_radio_and_nothing_else_does(device, link_file):
    path, said = link_file(B210), []
    setup = load_link_file(path)
    front_end = usrp_front_end(setup.link, setup.station, transmit=True)
    gains = follower(path, lambda radio: front_end.set_gains(radio) or "", said.append)
    set_up = len(device.calls)

    def after_saving(old, new):
        said.clear()
        link_file(B210.replace(old, new, 1))
        gains.poll()
        assert said == []  # it may be half written
        gains.poll()
        gains.poll()
        return " ".join(said).strip(), [chain.gain for chain in device.state.chains.values()]

    raised = [52, 52, 60, 60]
    assert after_saving("= 45", "= 52") == ("The gains are now 52 dB RX and 60 dB TX.", raised)
    device.highest_gain = 70
    for old, new, refusal in [
        ("= 45", "= 99", "from 0 to 76"),
        ("= 45", "= loud", "line"),
        ("2.42 GHz", "2.43 GHz", "takes a restart"),
        ("_db = 60", "_db = 80", "70 dB instead of 80"),
    ]:
        text, now = after_saving(old, new)
        assert re.fullmatch(f"The gains stay as they are: .*{refusal}.*", text) and now == raised
    assert {name for _, name, _ in device.calls[set_up:]} == {"set_gain", "get_gain"}
