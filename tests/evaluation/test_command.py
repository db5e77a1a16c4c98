"""`fddcsi evaluate`, as a user meets it."""

import csv
import io
import json

import numpy as np
import pytest
from gnuradio.fddcsi.cli import main
from support import physics
from support.links import make_link
from support.measurements import CARRIER, SPACING, channel, noise, save

H = channel(256) + noise((3, 256, 4), 1e-4)


@pytest.fixture
def evaluate(capsys, tmp_path):
    def run(*words, h=H, status=0):
        assert main(["evaluate", *map(str, (save(tmp_path / "lab.npz", h), *words))]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_every_method_is_reported_on_the_bands_asked_for(evaluate):
    options = ["--uplink-width", "40M", "--downlink-width", "15M", "--pilot-type", "2"]
    result = json.loads(evaluate("--json", *options))
    assert result["uplink"]["carrier_hz"] == CARRIER - 64 * SPACING
    assert result["downlink"]["carrier_hz"] == CARRIER + 104 * SPACING
    assert result["downlink"]["noise_db"] == pytest.approx(-41.2, abs=1.5)
    assert list(result["methods"]) == ["enhanced", "published", "no_feedback", "equal_bytes"]
    assert result["methods"]["enhanced"]["downlink_nmse_db"] < -36
    rows = list(csv.DictReader(io.StringIO(evaluate("--csv", *options))))
    assert [float(row["downlink_nmse_db"]) for row in rows] == [
        score["downlink_nmse_db"] for score in result["scores"]
    ]
    table = {line[:18].strip(): line[18:].split() for line in evaluate(*options).splitlines()}
    published = result["methods"]["published"]
    assert table["published"][0] == f"{published['downlink_nmse_db']:.1f}"
    assert table["published"][-2:] == [
        f"{published[name]:.0f}" for name in ("announcement_bytes", "feedback_bytes")
    ]
    assert table["noise floor"][0] == f"{result['downlink']['noise_db']:.1f}"


def test_methods_at_the_floor_are_not_ranked(evaluate):
    noisy = channel(256) + noise((3, 256, 4), 0.03)
    assert "too noisy to rank" in " ".join(evaluate(h=noisy).split())
    assert "rank" not in evaluate("--snr", "-5", h=noisy)


def test_a_budget_replaces_the_row_of_equal_bytes(evaluate):
    methods = json.loads(evaluate("--json", "--feedback-bits", 32))["methods"]
    assert len(methods) == 3 and max(each["feedback_bytes"] for each in methods.values()) <= 12


def test_a_panel_is_scored_without_the_published_method(evaluate):
    band = make_link(
        antennas=None, array="4x2x2", subcarriers=256, subcarrier_spacing=SPACING
    ).uplink
    gain = [[1, 0.3j], [0.2, -0.6]]
    h = physics.response(band, [40e-9, 300e-9], [0.3, -0.6], gain, elevation=[0.4, -0.2])
    result = json.loads(evaluate("--array", "4x2x2", "--json", h=h + noise((2, 256, 16), 1e-3)))
    assert list(result["methods"]) == ["enhanced", "no_feedback"]
    assert all(-0.3 < each["above_floor_db"] < 1.5 for each in result["methods"].values())


def test_empty_snapshots_are_skipped(evaluate):
    assert json.loads(evaluate("--json", h=H * np.c_[[0, 1, 1]][..., None]))["snapshots"] == 2


def test_a_plot_replaces_nothing_unasked(evaluate, tmp_path):
    plot = tmp_path / "plot.png"
    plot.write_text("precious")
    assert "--force" in evaluate("--plot", plot, status=1)
    assert plot.read_text() == "precious"
    evaluate("--plot", plot, "--force")
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--uplink-width 50M --downlink-width 50M", "overlap"),
        ("--downlink-carrier 3.8G", "3460 to 3539.6875 MHz"),
        ("--uplink-width 45", "at least 8"),
        ("--comb 0", "comb"),
        ("--snr nan", "snr"),
        ("--seed -1", "seed"),
        ("--jobs 0", "--jobs"),
    ],
)
def test_a_mistake_is_named(evaluate, words, message):
    assert message in evaluate(*words.split(), status=1)
