import pickle
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.fddcsi import PathEstimator
from gnuradio.fddcsi.estimation import PathTracker
from support import physics
from support.arrays import ARRAYS
from support.links import make_link
from support.multipath import (
    Multipath,
    clustered,
    delay_cell,
    noise_limit_db,
    separated,
    separated_in_space,
)

LINK = make_link()
SCENE = Multipath.in_cells(
    LINK.uplink, [2.2, 7.5, 13.1, 21.8], [0.1, -0.7, 0.9, -0.2], [0.7, 0.5j, -0.4, 0.3]
)


def ids_by_path(tracker, scene, rng, snr_db=15):
    paths = tracker.update(scene.sounding(rng, snr_db))
    found = scene.nearest(paths)
    assert abs(paths.delay[found] - scene.delay).max() < 0.2 * delay_cell(scene.band)
    return paths.ids[found].tolist()


def with_path(scene, cell, gain):
    delay = np.append(scene.delay, cell * delay_cell(scene.band))
    return Multipath(scene.band, delay, np.append(scene.angle, 0.5), np.append(scene.gain, gain))


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize(
    "changes", [{}, {"antennas": 1}, {"antennas": 17, "uplink_mask": np.arange(300) != 150}]
)
def test_ids_outlast_motion_and_each_bursts_timing_phase_and_level(method, changes):
    link, rng = make_link(**changes), np.random.default_rng(0)
    tracker = PathTracker(link, method=method, narrowband=False)
    start = replace(SCENE, band=link.uplink)
    first = ids_by_path(tracker, start, rng)
    assert sorted(first) == [0, 1, 2, 3]
    for step in range(1, 60):
        scene = start.after(5 * step).retimed(rng, cells=60)
        paths = tracker.update(scene.sounding(rng, 15) * 10 ** rng.uniform(-8, 8))
        assert paths.ids[scene.nearest(paths)].tolist() == first
    assert tracker.full_searches == 1


@pytest.mark.parametrize("draw", [clustered, lambda rng, band: separated(rng, band, 6)])
@pytest.mark.parametrize("snr_db", [0, 15, 30])
@pytest.mark.parametrize("jumps_every", [1, 8])
def test_error_is_no_worse_than_a_full_search(draw, snr_db, jumps_every):
    link = make_link(subcarriers=128)
    rng, estimator = np.random.default_rng(1), PathEstimator(link)
    losses = []
    for _ in range(50):  # scenes differ by 0.7 dB
        start, tracker = draw(rng, link.uplink), PathTracker(link)
        for step in range(25):
            if step % jumps_every == 0:
                start = start.retimed(rng, cells=rng.choice([0.1, 20]))
            scene = start.after(step)
            sounding = scene.sounding(rng, snr_db)
            tracked = tracker.update(sounding)
            if step % 3 == 0:  # which meets every place between two jumps
                searched = estimator.estimate(sounding)
                losses.append(scene.error_db(tracked) - scene.error_db(searched))
    assert np.mean(losses) < 0


def test_a_strong_path_is_born_and_dies_at_once():
    tracker, rng = PathTracker(LINK), np.random.default_rng(2)
    for _ in range(20):
        first = ids_by_path(tracker, SCENE, rng)
    assert ids_by_path(tracker, with_path(SCENE, 30.3, 0.3), rng) == [*first, 4]
    assert sorted(tracker.update(SCENE.sounding(rng, 15)).ids) == sorted(first)
    assert ids_by_path(tracker, with_path(SCENE, 30.3, 0.3), rng) == [*first, 5]
    assert tracker.full_searches == 1


def test_a_faint_path_is_noticed_within_sixteen_soundings():
    tracker, rng = PathTracker(LINK), np.random.default_rng(3)
    for _ in range(32):
        first = ids_by_path(tracker, SCENE, rng)
    scene = with_path(SCENE, 30.3, 0.04)
    for _ in range(15):
        tracker.update(scene.sounding(rng, 15))
    assert ids_by_path(tracker, scene, rng) == [*first, 4]


def test_a_jump_brings_a_full_search_and_new_ids():
    tracker, rng = PathTracker(LINK), np.random.default_rng(4)
    ids_by_path(tracker, SCENE, rng)
    other = Multipath.in_cells(LINK.uplink, [4, 6.5, 30], [-1.0, 0.5, 0.4], [0.6, 0.6, 0.5j])
    assert sorted(ids_by_path(tracker, other, rng)) == [4, 5, 6]
    assert tracker.full_searches == 2


def test_ids_outlast_gains_that_fade_between_soundings():
    tracker, rng = PathTracker(LINK), np.random.default_rng(5)
    first = ids_by_path(tracker, SCENE, rng)
    for _ in range(40):
        gain = rng.uniform(0.2, 0.7, 4) * np.exp(2j * np.pi * rng.random(4))
        assert ids_by_path(tracker, replace(SCENE, gain=gain).retimed(rng), rng) == first
    assert tracker.full_searches > 1


def test_noise_zeros_and_reset_end_the_tracks_and_ids_are_not_reused():
    tracker, rng = PathTracker(LINK), np.random.default_rng(6)
    seen = ids_by_path(tracker, SCENE, rng)
    for blank in (np.zeros(LINK.uplink.shape), physics.noise(rng, LINK.uplink.shape)):
        paths = tracker.update(blank)
        assert len(paths) == len(paths.ids) == 0
        seen += ids_by_path(tracker, SCENE, rng)
    tracker.reset()
    seen += ids_by_path(tracker, SCENE, rng)
    assert sorted(seen) == list(range(16))


def test_a_refused_sounding_leaves_the_tracks_alone():
    tracker, rng = PathTracker(LINK), np.random.default_rng(7)
    first = ids_by_path(tracker, SCENE, rng)
    with pytest.raises(ValueError, match="NaN"):
        tracker.update(np.full(LINK.uplink.shape, np.nan))
    assert ids_by_path(tracker, SCENE, rng) == first
    assert tracker.full_searches == 1


@pytest.mark.parametrize("name", ["line", "two polarisations", "turned panel", "ring", "cloud"])
def test_a_pickled_tracker_carries_on_as_the_original_does_on_any_array(name):
    link, rng = make_link(antennas=None, array=ARRAYS[name]), np.random.default_rng(8)
    start, tracker = separated_in_space(rng, link.uplink, 3), PathTracker(link)
    tracker = pickle.loads(pickle.dumps(tracker))
    ids_by_path(tracker, separated_in_space(rng, link.uplink, 2), rng)
    first = ids_by_path(tracker, start, rng)
    copy = pickle.loads(pickle.dumps(tracker))
    for step in range(1, 12):
        scene = start.after(5 * step).retimed(rng)
        sounding = scene.sounding(rng, 15)
        paths, copied = tracker.update(sounding), copy.update(sounding)
        assert paths.ids[scene.nearest(paths)].tolist() == first
        assert scene.error_db(paths) < noise_limit_db(link.uplink, 3, 15) + 4
        np.testing.assert_array_equal(copied.ids, paths.ids)
        np.testing.assert_allclose(copied.uplink_channel(), paths.uplink_channel(), atol=1e-4)
    assert copy.full_searches == tracker.full_searches == 2
    copy.reset()
    assert min(ids_by_path(copy, start, rng)) == 5


def test_a_still_channel_without_noise_does_not_drift():
    tracker, channel = PathTracker(LINK), SCENE.channel()
    for _ in range(3000):
        paths = tracker.update(channel)
    assert sorted(paths.ids) == [0, 1, 2, 3]
    assert SCENE.error_db(paths) < -70
