import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import (
    ClusterScene,
    FixedScene,
    MovingScene,
    RandomScene,
    TruePaths,
)
from support.arrays import ARRAYS
from support.links import make_link
from support.physics import SPEED_OF_LIGHT, response

LINK = make_link()
PREFIX = LINK.cyclic_prefix / LINK.sample_rate


def test_a_random_scene_depends_on_seed_and_sounding_alone():
    scene = RandomScene()
    first = scene.draw(LINK, 3, 7)
    others = [scene.draw(LINK, 3, 8), scene.draw(LINK, 4, 7)]
    assert np.array_equal(first.downlink_gain, RandomScene().draw(LINK, 3, 7).downlink_gain)
    assert len(first.delay) == 6
    assert not any(np.allclose(first.angle, other.angle) for other in others)


def test_random_paths_lie_in_the_prefix_and_fade_independently_in_the_downlink():
    drawn = [RandomScene().draw(LINK, 0, sounding) for sounding in range(300)]
    delays = np.array([paths.delay for paths in drawn])
    assert 0 < delays.min() < delays.max() < PREFIX / 2
    assert abs(np.mean([np.vdot(paths.uplink_gain, paths.downlink_gain) for paths in drawn])) < 0.1


def test_a_moving_scene_turns_each_gain_by_its_change_of_delay():
    before, after = (MovingScene(speed=1.5).draw(LINK, 1, sounding) for sounding in (10, 11))
    change = after.delay - before.delay
    assert 0 < np.abs(change).max() <= 1.5 * LINK.sounding_period / 299792458
    assert np.allclose(after.uplink_gain / before.uplink_gain, np.exp(-2j * np.pi * 3.5e9 * change))
    assert np.allclose(
        after.downlink_gain / before.downlink_gain, np.exp(-2j * np.pi * 3.8e9 * change)
    )


def test_a_moving_scene_stays_in_the_prefix_and_stands_still_at_speed_0():
    delays = [MovingScene(speed=30).draw(LINK, 1, 997 * step).delay for step in range(100)]
    assert 0 <= np.min(delays) < np.max(delays) < PREFIX / 2
    early, late = (MovingScene(speed=0).draw(LINK, 1, sounding) for sounding in (0, 10**6))
    assert np.array_equal(early.downlink_channel(LINK), late.downlink_channel(LINK))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([0, 1e-8], [0], [1]), "each path"), (([0], [30], [1]), "radians"), (([], [], []), "paths")],
)
def test_bad_paths_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        FixedScene(*arguments)


def test_a_clusters_rays_share_a_delay_and_have_dopplers_that_scale_with_the_carrier():
    scene, step = ClusterScene(clusters=3, speed=3, rays=20), 1e-4
    before, after = (scene.at(LINK, 1, time) for time in (2.0, 2.0 + step))
    uplink = np.angle(after.uplink_gain / before.uplink_gain) / (2 * np.pi * step)
    downlink = np.angle(after.downlink_gain / before.downlink_gain) / (2 * np.pi * step)
    assert downlink == pytest.approx(uplink * 3.8 / 3.5)
    highest = 3 * 3.5e9 / SPEED_OF_LIGHT
    assert 0.5 * highest < abs(uplink).max() <= highest
    assert uplink.reshape(3, 20).std(axis=1).min() > 0.02 * highest
    assert len(np.unique(after.delay)) == 3
    # A cluster's delay shrinks as fast as its rays' mean Doppler shift says.
    nearing = (before.delay - after.delay)[::20] / step * 3.5e9
    assert nearing == pytest.approx(uplink.reshape(3, 20).mean(axis=1), abs=0.15 * highest)


@pytest.mark.parametrize("scene", [ClusterScene(speed=30), MovingScene(speed=30)])
def test_each_user_has_its_own_paths_at_any_time(scene):
    first, second = (scene.at(LINK, 1, 7 * LINK.sounding_period, user) for user in (0, 1))
    assert np.array_equal(first.uplink_gain, scene.draw(LINK, 1, 7).uplink_gain)
    assert abs(first.angle - second.angle).min() > 1e-4
    assert max(np.ptp(scene.at(LINK, 1, time).delay) for time in range(100)) < PREFIX


@pytest.mark.parametrize("scene", [RandomScene(), MovingScene(), ClusterScene()])
def test_a_panel_gets_elevations_and_two_gains_at_unit_power(scene):
    link = make_link(antennas=None, array="2x2x2", subcarriers=100)
    drawn = [scene.draw(link, seed, 0) for seed in range(40)]
    assert 0.15 < np.std([paths.elevation for paths in drawn]) < 0.25  # uniform within 20°
    gains = np.array([paths.downlink_gain for paths in drawn])
    assert np.sum(abs(gains) ** 2, axis=(1, 2)) == pytest.approx(2)
    assert abs(np.vdot(gains[..., 0], gains[..., 1])) / len(drawn) < 0.15


@pytest.mark.parametrize("name", ["line", "column", "panel", "two polarisations", "cloud"])
def test_an_array_sees_paths_in_its_own_terms_with_the_same_channel(name):
    link = make_link(antennas=None, array=ARRAYS[name], subcarriers=50)
    delay, angle, elevation = np.array([[1e-7, 3e-7], [0.4, 2.5], [-0.6, 0.3]])
    gain = np.array([[1, 2j], [0.5, -1]])
    seen = TruePaths(delay, angle, gain, gain, elevation).seen_by(link.array)
    used = gain[:, : link.array.polarisations]
    expected = response(link.uplink, delay, angle, used, elevation=elevation)
    assert nmse_db(seen.uplink_channel(link), expected) < -80
    assert (seen.elevation is None) == (name == "line")
    assert (abs(seen.angle).max() > np.pi / 2) == (name == "cloud")
