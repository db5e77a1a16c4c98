from dataclasses import replace

import numpy as np
import pytest
from gnuradio import fddcsi
from support.links import make_link

LINK = make_link(antennas=2, subcarriers=100)
CHAINS = np.exp(1j * np.arange(200).reshape(100, 2)).astype(np.complex64)
VERSION_1 = {
    "format": "fddcsi-calibration",
    "version": 1,
    "rx": CHAINS,
    "tx": 2 * CHAINS,
    "uplink_carrier": 3.5e9,
    "downlink_carrier": 3.8e9,
    "subcarrier_spacing": 75e3,
    "sample_rate": 9.6e6,
    "time": "2026-01-02T03:04:05+00:00",
    "rx_gain_db": 30.0,
    "tx_gain_db": 20.0,
    "device": "n310",
}


@pytest.fixture
def calibration(tmp_path):
    np.savez(tmp_path / "one.npz", **VERSION_1)
    return fddcsi.Calibration.load(tmp_path / "one.npz")


def test_version_1_opens_whole_and_is_what_save_writes(calibration, tmp_path):
    calibration.save(tmp_path / "saved.cal")
    with np.load(tmp_path / "saved.cal") as saved:
        assert saved.keys() == VERSION_1.keys()
        assert all(np.array_equal(saved[key], value) for key, value in VERSION_1.items())
    with pytest.raises(FileExistsError):
        calibration.save(tmp_path / "saved.cal")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "not a calibration"),
        ({"rx": np.zeros((100, 2))}, "damaged.*zero"),
        ({"tx": np.ones(3)}, "damaged.*shape"),
        ({"sample_rate": "fast"}, "damaged.*sample_rate"),
        ({"rx": np.array([None])}, "pickle|object"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **VERSION_1 | change)
    with pytest.raises(ValueError, match=message):
        fddcsi.Calibration.load(tmp_path / "bad.npz")


def test_another_set_up_is_reported_difference_by_difference(calibration):
    calibration.require_setup(LINK, rx_gain_db=30, tx_gain_db=20, device="n310")
    with pytest.raises(
        ValueError, match=r"uplink_carrier was .*; rx_gain_db was 30.0 and is now 35"
    ):
        calibration.require_setup(replace(LINK, uplink_carrier=3.4e9), rx_gain_db=35)
    with pytest.raises(ValueError, match="antennas was 2 and is now 4"):
        fddcsi.base_station(replace(LINK, antennas=4), calibration=calibration)


def test_tones_that_were_not_measured_cannot_be_used(calibration):
    partial = replace(calibration, rx=np.where(np.arange(100)[:, None] < 5, np.nan, CHAINS))
    partial.require_setup(replace(LINK, uplink_mask=np.arange(100) >= 5))
    with pytest.raises(ValueError, match="uplink_mask"):
        partial.require_setup(LINK)


def test_a_receive_only_calibration_does_not_serve_a_transmitter(calibration):
    with pytest.raises(ValueError, match="no TX chains"):
        fddcsi.pilot_planner(LINK, calibration=replace(calibration, tx=None))
