"""When the search stops, and the options that say so."""

import numpy as np
import pytest
from gnuradio.fddcsi import PathEstimator
from support import physics
from support.links import make_link
from support.multipath import Multipath, delay_cell, separated

METHODS = ["enhanced", "published"]


@pytest.mark.parametrize("noise_variance", [None, 4.0])
@pytest.mark.parametrize(
    ("method", "rate", "changes"),
    [
        ("enhanced", 0.02, {"subcarriers": 64, "antennas": 4}),
        ("enhanced", 0.2, {"subcarriers": 64, "antennas": 4}),
        ("enhanced", 0.1, {"subcarriers": 200, "antennas": 1}),
        ("enhanced", 0.1, {"subcarriers": 16, "antennas": 2}),
        ("enhanced", 0.1, {"subcarriers": 128, "uplink_mask": np.arange(128) % 4 == 0}),
        ("published", 0.1, {"subcarriers": 128, "antennas": 4}),
    ],
)
def test_false_alarms_come_at_the_set_rate(method, rate, changes, noise_variance):
    link, rng = make_link(**changes), np.random.default_rng(0)
    estimator = PathEstimator(
        link, method=method, false_alarm_rate=rate, noise_variance=noise_variance
    )
    expected = 200
    soundings = (physics.noise(rng, link.uplink.shape, 4) for _ in range(round(expected / rate)))
    alarms = sum(len(estimator.estimate(sounding)) > 0 for sounding in soundings)
    assert alarms == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_zeros_and_noise_give_no_paths(method):
    link = make_link()
    estimator = PathEstimator(link, method=method)
    zeros = estimator.estimate(np.zeros(link.uplink.shape))
    assert (len(zeros), zeros.noise_variance, zeros.residual_power) == (0, 0, 0)
    noise = estimator.estimate(physics.noise(np.random.default_rng(1), link.uplink.shape, 3))
    assert len(noise) == 0
    assert noise.noise_variance == pytest.approx(3, rel=0.1)
    assert not noise.uplink_channel().any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_variance", [None, 0])
def test_a_channel_without_noise_gives_just_its_paths(method, noise_variance):
    link = make_link(antennas=16)
    scene = separated(np.random.default_rng(2), link.uplink, 6)
    estimator = PathEstimator(link, method=method, narrowband=False, noise_variance=noise_variance)
    paths = estimator.estimate(scene.channel())
    assert len(paths) == 6
    assert scene.error_db(paths) < -60


def test_small_model_errors_do_not_become_paths():
    link, rng = make_link(antennas=16), np.random.default_rng(3)
    chains = np.exp(0.005j * rng.normal(size=16))
    assert len(PathEstimator(link).estimate(separated(rng, link.uplink, 3).channel() * chains)) == 3


def test_dynamic_range_decides_whether_a_faint_path_is_sought():
    link = make_link()
    channel = Multipath.in_cells(link.uplink, [3, 20.4], [0.1, -0.6], [1, 1e-3]).channel()
    assert len(PathEstimator(link).estimate(channel)) == 1
    deeper = PathEstimator(link, dynamic_range_db=70).estimate(channel)
    np.testing.assert_allclose(abs(deeper.gain), [1, 1e-3], rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_an_uncalibrated_array_ends_at_max_paths(method):
    link, rng = make_link(subcarriers=128, antennas=16), np.random.default_rng(4)
    channel = separated(rng, link.uplink, 6).channel() * np.exp(2j * np.pi * rng.random(16))
    paths = PathEstimator(link, method=method, max_paths=20).estimate(channel)
    assert len(paths) == 20
    assert 0.01 < paths.residual_power < 0.8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("stated", "count"), [(0.01, 3), (0.1, 2), (0.5, 1), (2, 0)])
def test_the_power_rule_stops_once_the_residual_is_below_the_noise(method, stated, count):
    link = make_link()
    scene = Multipath.in_cells(link.uplink, [3, 11.5, 20.4], [0.1, 0.5, -0.6], [1, 0.5, 0.2])
    estimator = PathEstimator(
        link, method=method, stopping_rule="residual_power", noise_variance=stated
    )
    paths = estimator.estimate(scene.sounding(np.random.default_rng(5), 30))
    assert len(paths) == count
    assert paths.residual_power < paths.noise_variance == stated


def test_without_refinement_the_published_method_stays_on_its_grid():
    link = make_link(subcarriers=50, antennas=5)
    channel = Multipath.in_cells(link.uplink, [7.3], [np.arcsin(0.33)], [1]).channel()
    paths = PathEstimator(
        link, method="published", oversampling=(3, 2), single_rounds=0, cyclic_rounds=0, max_paths=1
    ).estimate(channel)
    assert paths.delay[0] / delay_cell(link.uplink) == pytest.approx(22 / 3)
    assert np.sin(paths.angle[0]) == pytest.approx(0.4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rounds", ["single_rounds", "cyclic_rounds"])
def test_more_rounds_fit_better(method, rounds):
    link = make_link(subcarriers=64)
    scene = Multipath.in_cells(link.uplink, [7.3], [0.33], [1])
    errors = []
    for count in (0, 1, 3):
        options = {"single_rounds": 0, "cyclic_rounds": 0, rounds: count}
        estimator = PathEstimator(link, method=method, narrowband=False, max_paths=1, **options)
        errors.append(scene.error_db(estimator.estimate(scene.channel())))
    assert errors[0] > -20
    assert errors[1] < errors[0] - 5
    assert errors[2] < -60


def test_narrowband_steering_invents_paths_on_a_wide_array():
    link, rng = make_link(subcarriers=1200, antennas=32), np.random.default_rng(6)
    sounding = Multipath.in_cells(link.uplink, [7.3], [1.0], [1]).sounding(rng)
    wide, narrow = (
        PathEstimator(link, narrowband=each).estimate(sounding) for each in (False, True)
    )
    assert (len(wide), wide.narrowband, narrow.narrowband) == (1, False, True)
    assert len(narrow) > 2
