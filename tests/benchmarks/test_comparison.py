"""The rival methods in a cell, and the benchmarks that compare them, at a tiny size."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from comparison import published, rivals
from comparison.cell import Drop, make_link
from comparison.prediction import extrapolate
from gnuradio import fddcsi
from gnuradio.fddcsi.core.metrics import aligned_nmse_db, nmse_db
from gnuradio.fddcsi.simulation import MovingScene
from support.downlink_loop import gaussian

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
LINK = make_link("4x2x2", 24, 5e-3)
TINY = ["CDL-D", "--blocks", "24", "--soundings", "6", "--speeds", "3", "--drops", "1"]


@pytest.fixture
def few_settings(monkeypatch):
    monkeypatch.setattr(rivals, "INTERVALS", (1, 4))
    monkeypatch.setattr(rivals, "PORTS", (8,))
    monkeypatch.setattr(rivals, "PATH_COUNTS", (4,))
    for table, number in [("RELEASE_16", 5), ("RELEASE_17", 4), ("RELEASE_18", 6)]:
        monkeypatch.setattr(rivals, table, {number: getattr(rivals, table)[number]})


@pytest.fixture
def run(monkeypatch, capsys):
    """A benchmark's tables, as rows of cells."""

    def rows(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(BENCHMARKS / f"{name}.py"), run_name="__main__")
        lines = capsys.readouterr().out.splitlines()
        return [line[2:-2].split(" | ") for line in lines if line.startswith("| ")]

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # the scripts would leave it set
    return rows


def test_the_user_predicts_a_few_doppler_shifts_exactly():
    rng = np.random.default_rng(0)
    turns = np.exp(2j * np.pi * np.arange(30)[:, None, None, None] * rng.random((5, 3)))
    series = (turns * gaussian(rng, 2, 5, 3)).sum(axis=3)
    assert abs(extrapolate(series[:26], 4) - series[26:]).max() < 0.05


def test_the_published_method_leaves_the_errors_of_its_steps():
    rng, band = np.random.default_rng(1), LINK.downlink
    delay, angle, elevation = rng.uniform([0, -1, -0.3], [2e-6, 1, 0.3], (12, 3)).T
    gain = np.exp(2j * np.pi * rng.random((12, 2))) * rng.uniform(0.3, 1, (12, 2))
    paths = fddcsi.Paths(link=LINK, delay=delay, angle=angle, gain=gain, elevation=elevation)
    channel = fddcsi.channel_response(band, delay, angle, gain, elevation=elevation)
    exact = published.responses(band, delay, paths.direction)
    assert nmse_db(np.hstack(np.tensordot(gain.T, exact, 1)), channel) < -80

    announced, _ = published.announce(band, paths)
    csi = published.reconstruct(announced, published.measure_gains(announced, channel, 0, rng), 10)
    of_gains = ((2 * np.pi / 32) ** 2 + (1.5 / 20 * np.log(10)) ** 2) / 12
    of_paths = 3 * (np.pi / published.STEPS) ** 2 / 36
    csi *= np.linalg.norm(channel) / np.linalg.norm(csi)
    assert aligned_nmse_db(csi, channel) == pytest.approx(
        10 * np.log10(of_gains + of_paths), abs=1.5
    )


def shares(speed, pilot_energy=2000):
    link = replace(LINK, cyclic_prefix=4)  # which keeps the delays within a subband's reach
    drop = Drop(link, MovingScene(paths=3, speed=speed), 4, 20, snr_db=10, seed=0)
    scores, perfect = rivals.Rivals(drop, pilot_energy).scores(), drop.rate(drop.perfect_beams)
    best = {}
    for score in sorted(scores, key=lambda score: score.rate):
        best[score.method] = score.rate / perfect
    return best, scores


def test_all_serve_still_users_and_only_release_18_moving_ones(few_settings):
    (still, _), (moving, scores) = shares(0), shares(5)
    assert len(still) == 6
    assert min(still.values()) > 0.85 and still["Published"] > 0.97 and still["Release 17"] > 0.94
    for method, share in moving.items():
        assert share > 0.87 * still[method] if "18" in method else share < 0.4
    seldom, often = (each for each in reversed(scores) if each.method == "Release 18")
    assert seldom.bits < often.bits / 1.9
    assert seldom.rate > 0.7 * often.rate  # two Dopplers must stand for three


def test_weak_pilots_cost_every_rival_that_is_not_told_the_channel(few_settings):
    weak, _ = shares(0, pilot_energy=0.3)
    assert weak.pop(rivals.FORESIGHT) > 0.85
    assert max(weak.values()) < 0.45


def test_sum_rate_scores_every_method_and_reads_its_cache(run, few_settings, tmp_path, monkeypatch):
    arguments = (
        *TINY,
        "--array",
        "4x2x2",
        "--users",
        2,
        "--budgets",
        0,
        "--cache",
        tmp_path / "kept",
    )
    rows = run("sum_rate", *arguments, "--plot", tmp_path / "rates.png")
    assert len(rows) == 8
    assert all(0.95 < float(row[7]) <= 1 for row in rows[1:])
    assert (tmp_path / "rates.png").stat().st_size > 10_000
    monkeypatch.setattr(rivals, "Rivals", None)
    assert run("sum_rate", *arguments) == rows


def test_cdl_scores_the_loop_and_the_one_shots(run, tmp_path):
    rows = run("cdl", *TINY, "--array", 8, "--budgets", 0, "--plot", tmp_path / "cdl.png")
    errors = {row[2]: float(row[3].split()[0]) for row in rows[1:5]}
    assert list(errors) == ["Predicted", "Held", "One-shot", "Published"]
    assert errors["Predicted"] < errors["Published"] - 3 < -18
    assert (tmp_path / "cdl.png").stat().st_size > 10_000


def test_users_share_their_pilots_for_little_of_the_sum_rate(run):
    rows = run("users", *TINY, "--array", "4x2x2", "--users", 3, "--counts", 1, 2)
    pilots, rate = (float(cell.split()[-1]) for cell in rows[1][2:4])
    assert pilots <= 1 / 3 and rate > 0.95
    assert [row[1] for row in rows[3:]] == ["1", "2"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["CDL-Z"], "neither a file of rays"),
        ([__file__], "test_comparison.py"),
        (["--array", "32"], "two polarisations"),
        (["--array", "5x2x2"], "no codebook for a 5x2 panel"),
        (["--blocks", "50"], "resource blocks"),
        (["--budgets", "3"], "feedback_bits"),
        (["--speeds", "nan"], "finite"),
        (["--plot", "rates.doc"], ".png"),
    ],
)
def test_bad_input_is_refused_by_name(run, capsys, arguments, cause):
    with pytest.raises(SystemExit):
        run("sum_rate", *arguments)
    assert cause in capsys.readouterr().err.splitlines()[-1]
