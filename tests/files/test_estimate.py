"""`fddcsi estimate`."""

import csv
import io
import json

import numpy as np
import pytest
from gnuradio.fddcsi.cli import main
from support.links import make_link
from support.measurements import ANGLE, DELAY, GAIN, SPACING, channel, noise, save
from support.physics import response

H = channel(256) + noise((3, 256, 4), 1e-4)


@pytest.fixture
def fddcsi(capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.fixture
def measured(tmp_path):
    return save(tmp_path / "lab.npz", H)


def test_estimate_gives_the_same_paths_in_every_form(fddcsi, measured):
    result = json.loads(fddcsi("estimate", measured, "--json"))
    assert result["version"] == 1 and len(result["snapshots"]) == 3
    paths = result["snapshots"][2]["paths"]
    assert [path["delay_s"] for path in paths] == pytest.approx(DELAY, abs=1e-10)
    assert [path["angle_rad"] for path in paths] == pytest.approx(ANGLE, abs=5e-3)
    assert [path["gain_re"] + 1j * path["gain_im"] for path in paths] == pytest.approx(
        GAIN, abs=0.01
    )

    text = fddcsi("estimate", measured, "--csv", "--snapshots", "2")
    assert text.startswith("snapshot,path,delay_s,angle_rad,gain_re,gain_im,power_db\n2,0,")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [float(row["delay_s"]) for row in rows] == [path["delay_s"] for path in paths]

    strongest = fddcsi("estimate", measured).splitlines()[4].split()
    assert list(map(float, strongest)) == pytest.approx([0, 40, 20, 0, 0], abs=0.11)


@pytest.mark.parametrize("carrier", ["3.5G", "3.5 GHz", "3.5e9", "3500 MHz"])
def test_options_describe_a_bare_array(fddcsi, tmp_path, carrier):
    np.save(tmp_path / "a.npy", np.fft.ifftshift(H[0], axes=0).T)
    options = ["--axes", "antenna,subcarrier", "--fft-order", "--subcarrier-spacing", "312.5k"]
    options += ["--carrier", carrier, "--element-spacing", "32.12mm", "--json"]
    (snapshot,) = json.loads(fddcsi("estimate", tmp_path / "a.npy", *options))["snapshots"]
    strongest = snapshot["paths"][0]
    assert strongest["delay_s"] == pytest.approx(DELAY[0], abs=1e-9)
    assert np.sin(strongest["angle_rad"]) == pytest.approx(np.sin(ANGLE[0]) * 4 / 3, abs=0.01)


def test_single_antennas_and_empty_snapshots(fddcsi, tmp_path):
    path = save(tmp_path / "a.npz", H * np.array([0, 1, 1])[:, None, None])
    plot = ["--plot", tmp_path / "a.png"]
    snapshots = json.loads(fddcsi("estimate", path, "--json", "--split-antennas", *plot))[
        "snapshots"
    ]
    assert [len(each["paths"]) > 0 for each in snapshots] == [False] * 4 + [True] * 8
    assert snapshots[4]["paths"][0]["angle_rad"] is None


def test_a_plot_replaces_nothing_unasked(fddcsi, measured, tmp_path):
    plot = tmp_path / "plot.png"
    plot.write_text("precious")
    assert "--force" in fddcsi("estimate", measured, "--plot", plot, status=1)
    assert plot.read_text() == "precious"
    fddcsi("estimate", measured, "--plot", plot, "--force")
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "words, message",
    [
        (["estimate", "--snapshots", "1-3"], "from 0 to 2"),
        (["estimate", "--max-paths", "0"], "max_paths"),
        (["estimate", "--array", "4y2"], "columns x rows"),
        (["estimate", "--skip-tones", "3..1"], "ascending ranges"),
        (["estimate", "--skip-antennas", "0..3"], "no measured tone or antenna is left"),
    ],
)
def test_a_mistake_is_named(fddcsi, measured, words, message):
    assert message in fddcsi(*words, measured, status=1)


def test_a_missing_file_is_named(fddcsi, tmp_path):
    assert "a.npz: no such file" in fddcsi("estimate", tmp_path / "a.npz", status=1)


def test_a_fit_that_explains_little_says_so(measured, tmp_path, capsys):
    assert main(["estimate", str(measured)]) == 0
    assert "explain" not in capsys.readouterr().err
    shuffled = H.copy()
    shuffled[1] = np.random.default_rng(0).permutation(H[1])
    assert main(["estimate", str(save(tmp_path / "a.npz", shuffled)), "--json"]) == 0
    printed = capsys.readouterr()
    warning = json.loads(printed.out)["notes"][-1]
    assert warning in printed.err and "in 1 of 3 snapshot(s) the paths explain only" in warning
    assert "--tone-numbers" in warning and "--positions" in warning


def test_a_dead_antenna_adds_no_paths(fddcsi, tmp_path):
    path = save(tmp_path / "a.npz", H[:1] * [1, 1, 0, 1])
    paths = json.loads(fddcsi("estimate", path, "--json"))["snapshots"][0]["paths"]
    assert [path["angle_rad"] for path in paths] == pytest.approx(ANGLE, abs=5e-3)


def test_a_panel_gives_elevations_and_a_gain_for_each_polarisation(fddcsi, tmp_path):
    band = make_link(
        antennas=None, array="4x2x2", subcarriers=64, subcarrier_spacing=SPACING
    ).uplink
    elevation, gain = [0.3, -0.2, 0.1], np.stack([GAIN, [0.5j, -0.4, 0.1]], axis=1)
    h = response(band, DELAY, ANGLE, gain, elevation=elevation) + noise(band.shape, 1e-4)
    words = ["estimate", save(tmp_path / "a.npz", h[None]), "--array", "4x2x2"]
    rows = list(csv.DictReader(io.StringIO(fddcsi(*words, "--csv"))))
    found = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
    assert found["angle_rad"] == pytest.approx(ANGLE, abs=3e-3)
    assert found["elevation_rad"] == pytest.approx(elevation, abs=3e-3)
    assert found["gain_1_re"] + 1j * found["gain_1_im"] == pytest.approx(gain[:, 1], abs=3e-3)
    heading, strongest = fddcsi(*words, "--plot", tmp_path / "a.png").splitlines()[3:5]
    assert "elevation (°)  power 0 (dB)  phase 0 (°)  power 1 (dB)" in heading
    expected = [0, 40, 20, np.degrees(0.3), 0, 0, -6, 90]
    assert list(map(float, strongest.split())) == pytest.approx(expected, abs=0.2)
