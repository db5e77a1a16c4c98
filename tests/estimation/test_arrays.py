"""The estimator on panels, rings, solids and two polarisations."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.fddcsi import Array, PathEstimator, Paths, nmse_db
from support import physics
from support.arrays import ARRAYS, HALF_WAVE
from support.links import make_link
from support.multipath import Multipath, delay_cell, noise_limit_db, separated_in_space


def link_of(array, **changes):
    return make_link(antennas=None, array=ARRAYS.get(array, array), **{"subcarriers": 96} | changes)


def one_path(link, angle, elevation, gain=1):
    delay = np.array([7.3 * delay_cell(link.uplink)])
    return Multipath(link.uplink, delay, np.radians([angle]), [gain], np.radians([elevation]))


def errors_over_noise_limit_db(link, trials, snr_db=25):
    estimator, rng, errors = PathEstimator(link), np.random.default_rng(0), []
    for _ in range(trials):
        scene = separated_in_space(rng, link.uplink, 3)
        paths = estimator.estimate(scene.sounding(rng, snr_db))
        assert 3 <= len(paths) <= 4
        errors.append(10 ** (scene.error_db(paths) / 10))
    return 10 * np.log10(np.mean(errors)) - noise_limit_db(link.uplink, 3, snr_db)


@pytest.mark.parametrize("name", ARRAYS)
def test_every_kind_of_array_is_fitted_to_the_noise_limit(name):
    assert errors_over_noise_limit_db(link_of(name), trials=15) < 1.5


@pytest.mark.parametrize("name", ["2x2", "turned panel", "cube", "alternating polarisations"])
def test_without_noise_no_path_is_split_between_an_alias_and_its_remainder(name):
    link, rng = link_of(name, subcarrier_spacing=240e3), np.random.default_rng(1)
    estimator = PathEstimator(link)
    for _ in range(30):
        scene = separated_in_space(rng, link.uplink, 3)
        paths = estimator.estimate(scene.channel())
        assert len(paths) == 3
        assert scene.error_db(paths) < -70


@pytest.mark.parametrize("array", ["12x5", "8x3x2", "ring24", "cube", "polarised halves"])
def test_a_band_half_the_carrier_wide_is_fitted_through_its_squint(array):
    assert errors_over_noise_limit_db(link_of(array, subcarrier_spacing=18e6), trials=6) < 2


@pytest.mark.parametrize("array", ["40", "24x2", "ring40"])
def test_squint_does_not_hide_a_faint_path_far_from_broadside(array):
    link, rng = link_of(array, subcarrier_spacing=18e6), np.random.default_rng(8)
    estimator, found = PathEstimator(link), 0
    snr_db = 10 * np.log10(50 / link.subcarriers / link.antennas)  # about 4 dB over the threshold
    for _ in range(20):
        scene = one_path(link, rng.choice([-1, 1]) * rng.uniform(40, 60), rng.uniform(-20, 20))
        found += scene.error_db(estimator.estimate(scene.sounding(rng, snr_db))) < -6
    assert found >= 18


@pytest.mark.parametrize("array", ["panel", "two polarisations", "cloud"])
@pytest.mark.parametrize("mask", [np.arange(400) % 4 == 1, abs(np.arange(400) - 180) > 140])
def test_masks_suit_any_array(array, mask):
    link = link_of(array, subcarriers=400, uplink_mask=mask)
    assert errors_over_noise_limit_db(link, trials=6) < 2


@pytest.mark.parametrize("snr_db", [-5, 20])
@pytest.mark.parametrize("array", ["8x4", "4x2x2"])
def test_delay_azimuth_and_elevation_reach_the_cramer_rao_bound(array, snr_db):
    link, rng = link_of(array), np.random.default_rng(2)
    estimator, ratios = PathEstimator(link), []
    for _ in range(6):
        scene = separated_in_space(rng, link.uplink, 3)
        bounds = cramer_rao_bounds(scene, 10 ** (-snr_db / 10))
        for _ in range(25):
            paths = estimator.estimate(scene.sounding(rng, snr_db))
            paths = paths[scene.nearest(paths)]
            errors = [getattr(paths, name) - getattr(scene, name) for name in GEOMETRY]
            ratios.append(np.square(errors) / bounds)
    assert abs(10 * np.log10(np.mean(ratios, axis=(0, 2)))).max() < 1


GEOMETRY = {"delay": 1e-13, "angle": 1e-6, "elevation": 1e-6}  # steps for derivatives


def cramer_rao_bounds(scene, noise_variance):
    """[delay, angle or elevation; path], from the Fisher matrix of all paths and their gains."""
    columns = []
    for name, step in [*GEOMETRY.items(), ("gain", 1), ("gain", 1j)]:
        values = getattr(scene, name)
        for unit in np.eye(values.size):
            moved = replace(scene, **{name: values + step * unit.reshape(values.shape)})
            columns.append((moved.channel() - scene.channel()).ravel())
    fisher = 2 / noise_variance * (np.conj(columns) @ np.transpose(columns)).real
    variances = np.diag(np.linalg.inv(fisher))[: 3 * len(scene.delay)].reshape(3, -1)
    return variances * np.square([*GEOMETRY.values()])[:, None]


@pytest.mark.parametrize("name", ARRAYS)
def test_false_alarms_come_at_the_set_rate(name):
    link, rate, trials = link_of(name, subcarriers=24), 0.15, 1000
    estimator = PathEstimator(link, false_alarm_rate=rate, max_paths=1)
    shape = (trials, 24, 2 * link.antennas)
    noise = np.random.default_rng(3).standard_normal(shape, np.float32).view(np.complex64)
    alarms = sum(len(estimator.estimate(each)) for each in noise)
    assert alarms == pytest.approx(rate * trials, rel=0.3)


@pytest.mark.parametrize("method", ["enhanced", "published"])
def test_a_line_given_as_positions_equals_one_given_as_a_count(method):
    line, rng = make_link(antennas=8), np.random.default_rng(4)
    sounding = separated_in_space(rng, line.uplink, 4).sounding(rng)
    places = np.outer(np.arange(8) - 4, [line.element_spacing, 0, 0])
    expected, same = (
        PathEstimator(link, method=method).estimate(sounding)
        for link in (line, replace(line, array=Array(places)))
    )
    assert len(expected) == 4 and not expected.elevation.any()
    for field in ("delay", "angle", "elevation", "gain"):
        np.testing.assert_array_equal(getattr(same, field), getattr(expected, field))


def test_a_shuffled_line_takes_the_general_steering_to_the_same_paths():
    line, rng = make_link(antennas=8), np.random.default_rng(5)
    sounding, order = separated_in_space(rng, line.uplink, 4).sounding(rng, 30), rng.permutation(8)
    expected = PathEstimator(line).estimate(sounding)
    shuffled = replace(line, array=Array(line.array.positions[order]))
    paths = PathEstimator(shuffled).estimate(sounding[:, order])
    np.testing.assert_allclose(paths.angle, expected.angle, atol=1e-4)
    np.testing.assert_allclose(paths.gain, expected.gain, atol=1e-3)


@pytest.mark.parametrize(
    ("array", "sent", "found"),
    [
        ("panel", (150, 20), (30, 20)),
        ("surveyed panel", (30, 20), (30, 20)),
        ("level ring", (130, -25), (130, 25)),
        ("column", (50, -20), (0, -20)),
        ("line with gaps", (90, 60), (30, 0)),
        ("cloud", (-140, 35), (-140, 35)),
        ("cube", (170, 5), (170, 5)),
    ],
)
def test_what_an_array_cannot_tell_apart_is_resolved_as_documented(array, sent, found):
    link = link_of(array)
    (path,) = PathEstimator(link).estimate(one_path(link, *sent).channel())
    np.testing.assert_allclose(np.degrees([path.angle, path.elevation]), found, atol=0.05)


@pytest.mark.parametrize(
    ("spacing", "snr_db", "elevation", "found"),
    [(1e6, 15, 65, 65), (1e6, 15, -20, -20), (15e3, 0, -20, -20), (15e3, 0, 65, -20.1)],
)
def test_squint_resolves_a_grating_lobe_or_else_the_nearer_to_broadside_wins(
    spacing, snr_db, elevation, found
):
    link, rng = link_of("tall rows", subcarrier_spacing=spacing), np.random.default_rng(6)
    scene, estimator = one_path(link, 5, elevation), PathEstimator(link)
    elevations = [estimator.estimate(scene.sounding(rng, snr_db))[0].elevation for _ in range(20)]
    np.testing.assert_allclose(np.degrees(elevations), found, atol=1)


@pytest.mark.parametrize("array", ["8x4", "2x2", "ring16"])
@pytest.mark.parametrize("radius", [1, 1.02, 1.1])
def test_a_wavefront_outside_the_unit_disc_is_fitted_by_a_few_paths(array, radius):
    link, rng = link_of(array), np.random.default_rng(7)
    lag = link.array.positions @ [0.8 * radius, -0.6 * radius, 0] / physics.SPEED_OF_LIGHT
    channel = np.exp(-2j * np.pi * np.outer(link.uplink_carrier + link.uplink.offsets, lag))
    paths = PathEstimator(link).estimate(channel + physics.noise(rng, channel.shape, 0.01))
    assert len(paths) <= (1 if radius == 1 else 8)
    assert nmse_db(paths.uplink_channel(), channel) < -33


def test_each_polarisation_has_its_own_gain_and_may_have_none():
    whole = ARRAYS["two polarisations"]
    link = link_of(Array(whole.positions[:-2], whole.polarisation[:-2]))  # unequal in number
    truth = Paths(link=link, delay=[2e-7, 9e-7], angle=[0.3, -0.5], gain=[[2, 1j], [0, -1]])
    paths = PathEstimator(link).estimate(truth.uplink_channel().astype(complex) * 1e-20)
    np.testing.assert_allclose(paths.gain * 1e20, truth.gain, atol=1e-3)


def test_an_array_in_the_wrong_units_is_refused():
    with pytest.raises(ValueError, match="positions are in metres"):
        PathEstimator(link_of(Array.panel(8, 4, 1000 * HALF_WAVE)))


def test_the_published_method_is_refused_off_a_line():
    with pytest.raises(ValueError, match="needs a uniform line"):
        PathEstimator(link_of("panel"), method="published")
