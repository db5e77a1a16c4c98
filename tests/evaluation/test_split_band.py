from dataclasses import replace

import numpy as np
import pytest
from gnuradio.fddcsi.evaluation.split_band import EQUAL_BYTES, METHODS, Bands, evaluate, split_bands
from gnuradio.fddcsi.files.measurement import Measurement
from support import physics
from support.arrays import ARRAYS
from support.links import make_link
from support.measurements import ANGLE, CARRIER, GAIN, SPACING, channel, noise


def measurement(h, spacing=SPACING):
    return Measurement(h=h.astype(np.complex64), subcarrier_spacing=spacing, carrier=CARRIER)


def medians(scores, name="downlink_nmse_db"):
    scores = list(scores)
    return {
        method: np.median([getattr(score, name) for score in scores if score.method == method])
        for method in {score.method for score in scores}
    }


def test_bands_lie_at_the_edges_of_what_was_measured():
    h = np.ones((1, 1400, 1))
    h[:, :100] = h[:, 1300:] = 0
    wide = measurement(h, 75e3)
    assert split_bands(wide) == Bands(slice(100, 700), slice(700, 1300))
    papers = split_bands(wide, uplink_width=45e6, downlink_width=15e6)
    assert papers == Bands(slice(100, 700), slice(1100, 1300))
    swapped = split_bands(wide, downlink_width=15e6, downlink_carrier=CARRIER - 30e6)
    assert swapped == Bands(slice(700, 1300), slice(200, 400))


def test_feedback_follows_new_gains_and_inference_cannot():
    h = np.concatenate([channel(256)[:128], channel(256, gain=GAIN * [1j, -1, 1])[128:]])
    lab = measurement(h + noise((8, 256, 4), 1e-3))
    scores = list(evaluate(lab, split_bands(lab)))
    errors = medians(scores)
    floor = 10 * np.log10(1e-3 / 1.3125)
    assert floor - 0.3 < errors["enhanced"] < floor + 1
    assert floor - 0.3 < errors["published"] < floor + 3
    assert errors["no_feedback"] == pytest.approx(10 * np.log10(3 / 1.3125), abs=0.5)
    assert medians(scores, "downlink_noise_db")["enhanced"] == pytest.approx(floor, abs=1)


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_measurements_noise_is_not_taken_for_channel(antennas):
    """Six paths at 17 dB take six pilot symbols, which all meet the same measured noise."""
    random, band = np.random.default_rng(0), measurement(np.ones((1, 512, antennas))).link().uplink
    paths = zip(*random.uniform([[[0]], [[-1]]], [[[2e-7]], [[1]]], (2, 6, 6)), strict=True)
    gain = np.exp(2j * np.pi * random.random(6)) / np.sqrt(6)
    h = np.array([physics.response(band, *place, gain) for place in paths])
    lab = measurement(h + noise(h.shape, 0.02))
    scores = list(evaluate(lab, split_bands(lab), methods=[*METHODS, EQUAL_BYTES]))
    floor, errors = medians(scores, "downlink_noise_db")["enhanced"], medians(scores)
    assert floor == pytest.approx(-17, abs=1)
    assert floor - 0.3 < errors["enhanced"] < min(floor + 1, errors["published"] + 0.3)
    sizes = np.reshape([score.feedback_bytes for score in scores], (6, 4))
    assert np.median(sizes[:, 0]) < 30 and np.all(sizes[:, 3] <= sizes[:, 1])
    assert np.median(sizes[:, 1] - sizes[:, 3]) <= 2


def test_a_panels_csi_is_scored_after_one_delay_and_phase():
    array = ARRAYS["2x2"]
    band = make_link(antennas=None, array=array, subcarriers=256, subcarrier_spacing=SPACING).uplink
    h = physics.response(band, [40e-9], [0.3], [1], elevation=[0.4])
    h[128:] *= np.exp(2j - 2j * np.pi * band.offsets[128:, None] * 20e-9)
    lab = replace(measurement(h + noise((1, 256, 4), 1e-3)), array=array)
    (score,) = evaluate(lab, split_bands(lab), methods=["enhanced", "published"])
    assert score.downlink_nmse_db == pytest.approx(-30, abs=1)


def test_an_unknown_spacing_is_half_a_wavelength_at_the_measurements_carrier():
    lab = measurement(channel(256)[None])
    (score,) = evaluate(lab, split_bands(lab), methods=["no_feedback"])
    assert score.paths.angle == pytest.approx(ANGLE, abs=2e-4) and score.downlink_nmse_db < -50


@pytest.mark.parametrize("comb", [1, 2])
def test_fitting_the_references_noise_earns_nothing(comb):
    """Many paths in the uplink and only noise in the downlink: there is nothing to predict."""
    ramps = np.exp(-2j * np.pi * np.outer(np.arange(200), np.arange(12) / 50))
    uplink = ramps @ noise((8, 12, 1), 1, seed=1) + noise((8, 200, 1), 1e-3, seed=2)
    lab = measurement(np.concatenate([uplink, noise((8, 50, 1), 1)], axis=1))
    errors = medians(evaluate(lab, Bands(slice(0, 200), slice(200, 250)), comb=comb, pilot_type=2))
    assert min(errors.values()) > -0.2


def test_added_noise_is_seeded_and_stays_out_of_the_reference():
    lab = measurement(np.stack([channel(256)] * 8))

    def error(**options):
        return medians(evaluate(lab, split_bands(lab), methods=["enhanced"], **options))["enhanced"]

    assert error() < -40
    assert error(snr_db=10) == pytest.approx(-24, abs=2.5)
    assert error(snr_db=10) == error(snr_db=10) != error(snr_db=10, seed=1)
