"""The estimator against theory and against the NumPy reference."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.fddcsi import PathEstimator
from support import physics, reference_nomp
from support.links import make_link
from support.multipath import Multipath, clustered, delay_cell, noise_limit_db, separated

METHODS = ["enhanced", "published"]
WAVELENGTH = 299792458 / 3.5e9


def power_mean_db(values_db):
    return 10 * np.log10(np.mean(10 ** (np.array(values_db) / 10)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("snr_db", [0, 20])
def test_fifteen_paths_reach_the_cramer_rao_bound(method, snr_db):
    tones, antennas, count = 128, 32, 15
    link = make_link(subcarriers=tones, antennas=antennas)
    estimator = PathEstimator(link, method=method, narrowband=False)
    rng = np.random.default_rng(1)
    errors = []
    for _ in range(40):
        scene = separated(rng, link.uplink, count)
        paths = estimator.estimate(scene.sounding(rng, snr_db))
        found = scene.nearest(paths)
        turns_per_tone = (paths.delay[found] - scene.delay) * link.subcarrier_spacing
        turns_per_antenna = (np.sin(paths.angle[found]) - np.sin(scene.angle)) / 2
        errors.append([turns_per_tone, turns_per_antenna])
    path_energy = 10 ** (snr_db / 10) / count * tones * antennas
    bounds = 3 / (2 * np.pi**2 * path_energy * (np.array([tones, antennas]) ** 2 - 1))
    excess_db = 10 * np.log10(np.mean(np.square(errors), axis=(0, 2)) / bounds)
    assert abs(excess_db).max() < 1.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("tones", "antennas", "masked"), [(128, 8, False), (101, 5, True), (96, 1, False)]
)
def test_agrees_with_the_numpy_reference(method, tones, antennas, masked):
    rng = np.random.default_rng(2)
    mask = rng.random(tones) > 0.2 * masked
    link = make_link(subcarriers=tones, antennas=antennas, uplink_mask=mask)
    scene = Multipath.in_cells(link.uplink, [-7.3, 2.1, 9.6], [0.7, -0.2, 0.1], [1, 0.7j, -0.4])
    sounding = scene.sounding(rng, 20)
    paths = PathEstimator(link, method=method).estimate(sounding)
    expected = reference_nomp.estimate(link.uplink, sounding, narrowband=method == "published")
    np.testing.assert_allclose(paths.delay, expected.delay, atol=0.003 * delay_cell(link.uplink))
    np.testing.assert_allclose(paths.angle, expected.angle, atol=2e-3)
    np.testing.assert_allclose(paths.gain, expected.gain, atol=5e-3)
    assert paths.noise_variance == pytest.approx(expected.noise_variance, rel=0.01)


def test_close_paths_are_fitted_better_than_by_the_reference_and_without_cancelling_gains():
    link = make_link(subcarriers=128, antennas=8)
    estimator, rng = PathEstimator(link), np.random.default_rng(3)
    advantages = []
    for _ in range(12):
        scene = clustered(rng, link.uplink)
        sounding = scene.sounding(rng, 20)
        paths = estimator.estimate(sounding)
        expected = reference_nomp.estimate(link.uplink, sounding)
        reference = replace(paths, delay=expected.delay, angle=expected.angle, gain=expected.gain)
        advantages.append(scene.error_db(reference) - scene.error_db(paths))
        assert np.sum(abs(paths.gain) ** 2) < 2.5 * max(1, np.sum(abs(scene.gain) ** 2))
    assert np.mean(advantages) > 0.5


def test_paths_a_third_of_a_cell_apart_are_resolved():
    link = make_link()
    scene = Multipath.in_cells(link.uplink, [10, 10.33], [0.3, 0.3], [1, 0.8j])
    paths = PathEstimator(link).estimate(scene.sounding(np.random.default_rng(4), 40))
    np.testing.assert_allclose(paths.delay, scene.delay, atol=0.02 * delay_cell(link.uplink))


SUBCARRIER = np.arange(400)
LINKS = {
    "one antenna": {"antennas": 1},
    "two antennas": {"antennas": 2},
    "odd sizes": {"antennas": 7, "subcarriers": 131},
    "255 antennas": {"antennas": 255, "subcarriers": 40},
    "256 antennas with squint": {"antennas": 256, "subcarriers": 64, "subcarrier_spacing": 5e6},
    "16 tones": {"antennas": 1, "subcarriers": 16},
    "half the carrier wide": {"antennas": 16, "subcarriers": 128, "subcarrier_spacing": 14e6},
    "quarter wavelength": {"antennas": 8, "element_spacing": WAVELENGTH / 4},
    "one wavelength": {"antennas": 8, "subcarrier_spacing": 3e5, "element_spacing": WAVELENGTH},
    "four wavelengths": {
        "antennas": 8,
        "subcarrier_spacing": 3e5,
        "element_spacing": 4 * WAVELENGTH,
    },
    "comb": {"subcarriers": 400, "uplink_mask": SUBCARRIER % 4 == 1},
    "almost a comb": {"subcarriers": 400, "uplink_mask": (SUBCARRIER % 4 == 1) | (SUBCARRIER < 9)},
    "sparse": {"subcarriers": 400, "uplink_mask": np.random.default_rng(0).random(400) < 0.1},
    "upper edge": {"subcarriers": 400, "uplink_mask": SUBCARRIER > 250},
    "both edges": {"subcarriers": 400, "uplink_mask": abs(SUBCARRIER - 200) > 160},
}


@pytest.mark.parametrize("name", LINKS)
def test_any_array_and_mask_is_fitted_to_the_noise_limit(name):
    link = make_link(**LINKS[name])
    estimator, rng = PathEstimator(link), np.random.default_rng(5)
    reach = min(link.subcarriers / 4, 30)
    errors = []
    for _ in range(10):
        cells = reach * np.array([-1, 0, 1]) + rng.random(3)
        gain = np.exp(2j * np.pi * rng.random(3)) * 0.6
        scene = Multipath.in_cells(link.uplink, cells, rng.uniform(-1.2, 1.2, 3), gain)
        paths = estimator.estimate(scene.sounding(rng, 25))
        errors.append(scene.error_db(paths))
        found = scene.nearest(paths)
        assert len(paths) <= 4
        assert abs(paths.delay[found] - scene.delay).max() < 0.1 * delay_cell(link.uplink)
        if link.antennas > 1:
            np.testing.assert_allclose(np.sin(paths.angle[found]), np.sin(scene.angle), atol=0.02)
    assert power_mean_db(errors) < noise_limit_db(link.uplink, 3, 25) + 2


@pytest.mark.parametrize("antennas", [4, 32])
@pytest.mark.parametrize("degrees", [-90, -88, 84, 89, 90])
def test_squint_tells_the_two_endfires_apart(antennas, degrees):
    link = make_link(subcarriers=1200, antennas=antennas)
    scene = Multipath.in_cells(link.uplink, [5.2, 11.7], np.radians([degrees, -degrees]), [1, 0.5])
    paths = PathEstimator(link).estimate(scene.sounding(np.random.default_rng(6), 15))
    np.testing.assert_allclose(np.sin(paths.angle), np.sin(scene.angle), atol=3e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("turns", [-0.4999, -0.25, -1e-4, 0, 0.3, 0.4999])
def test_a_path_is_found_anywhere_on_the_delay_axis(method, turns):
    link = make_link(subcarriers=200)
    scene = Multipath.in_cells(link.uplink, [200 * turns], [0.4], [2 - 1j])
    paths = PathEstimator(link, method=method, narrowband=False).estimate(scene.channel())
    np.testing.assert_allclose(paths.delay, scene.delay, atol=1e-3 * delay_cell(link.uplink))
    np.testing.assert_allclose(paths.angle, scene.angle, atol=1e-4)
    np.testing.assert_allclose(paths.gain, scene.gain, atol=1e-3)


@pytest.mark.parametrize(("tones", "antennas", "usable"), [(2, 1, 2), (3, 2, 3), (8, 16, 1)])
def test_the_smallest_soundings_give_their_path(tones, antennas, usable):
    link = make_link(subcarriers=tones, antennas=antennas, uplink_mask=np.arange(tones) < usable)
    scene = Multipath.in_cells(link.uplink, [0.3], [0.5], [1j])
    paths = PathEstimator(link).estimate(scene.channel())
    assert len(paths) == 1
    assert scene.error_db(paths) < -60


def test_noise_and_residual_are_reported_in_the_units_of_the_input():
    link, rng = make_link(subcarriers=1200), np.random.default_rng(7)
    scene = separated(rng, link.uplink, 6)
    sounding = 50 * scene.channel() + physics.noise(rng, link.uplink.shape, 9)
    whole = PathEstimator(link).estimate(sounding)
    assert whole.noise_variance == pytest.approx(9, rel=0.05)
    partial = PathEstimator(link, max_paths=3).estimate(sounding)
    for paths in (whole, partial):
        left = np.mean(abs(sounding - paths.uplink_channel()) ** 2)
        assert paths.residual_power == pytest.approx(left, rel=1e-3)
        assert (np.diff(abs(paths.gain)) <= 0).all()
    assert partial.noise_variance < partial.residual_power / 20
