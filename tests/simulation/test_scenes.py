import numpy as np
import pytest
from gnuradio.fddcsi.simulation import FixedScene, MovingScene, RandomScene
from support.links import make_link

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
