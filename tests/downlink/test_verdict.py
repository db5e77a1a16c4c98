"""A reconstruction's estimate of its own error, and its flag."""

import pickle

import numpy as np
import pytest
from gnuradio import fddcsi
from support import downlink_loop as loop
from support.links import make_link
from support.physics import SPEED_OF_LIGHT


def flagged(loops):
    return np.mean([result.channel.model_mismatch for result in loops])


@pytest.mark.parametrize(
    ("antennas", "options"),
    [
        (4, {}),
        (4, {"pilot_type": 2}),
        (4, {"snr_db": 0}),
        (4, {"pilot_type": 2, "snr_db": 25}),
        (32, {"pilot_type": 2}),
        (16, {"feedback_bits": 64}),
    ],
    ids=str,
)
def test_estimated_error_is_within_3_db_and_good_channels_pass(antennas, options):
    link = make_link(antennas=antennas, subcarriers=600)
    loops = loop.run_loops(link, loop.clustered, 50, **options)
    misses = np.array([result.channel.estimated_nmse_db - result.nmse_db for result in loops])
    assert np.mean(abs(misses) <= 3) >= 0.9
    assert flagged(loops) <= 0.02


def test_a_narrow_band_whose_paths_share_delays_is_seldom_flagged():
    loops = loop.run_loops(make_link(subcarriers=200), loop.fading, 200, snr_db=20)
    assert loop.median_nmse_db(loops) < -32
    assert flagged(loops) <= 0.02


def test_clusters_wider_than_a_beam_are_not_flagged():
    link = make_link(antennas=32)
    loops = loop.run_loops(link, loop.wide_clusters, 12, feedback_bits=256)
    assert loop.median_nmse_db(loops) < -12
    assert flagged(loops) == 0


def test_the_estimate_is_seldom_optimistic_where_weak_paths_abound():
    loops = loop.run_loops(make_link(antennas=8), loop.street, 40)
    misses = np.array([result.nmse_db - result.channel.estimated_nmse_db for result in loops])
    assert np.mean(misses > 3) <= 0.05
    assert abs(np.median(misses)) < 1


@pytest.mark.parametrize("chains", ["both", "equal", "rx", "tx"])
def test_random_chain_phases_are_flagged(chains):
    scene = loop.uncalibrated(loop.specular, chains)
    # One set of four random phases in fifteen is within -13 dB of some plane wave's.
    assert flagged(loop.run_loops(make_link(), scene, 30, snr_db=15)) >= 0.8
    assert flagged(loop.run_loops(make_link(antennas=32), scene, 3, pilot_type=2)) == 1


def test_a_source_in_the_near_field_is_flagged():
    def scene(link, rng):
        places = (np.arange(link.antennas) - link.antennas // 2) * link.element_spacing
        delay = np.hypot(rng.uniform(2, 4), rng.uniform(-1, 1) + places) / SPEED_OF_LIGHT
        bands = link.uplink, link.downlink
        return [np.exp(-2j * np.pi * np.outer(b.carrier + b.offsets, delay)) for b in bands]

    assert flagged(loop.run_loops(make_link(antennas=32), scene, 4)) == 1


@pytest.mark.parametrize(("antennas", "least"), [(4, 0.8), (32, 1)])
def test_scattering_too_rich_for_the_pilots_is_flagged(antennas, least):
    loops = loop.run_loops(make_link(antennas=antennas), loop.rich, 5, pilot_type=2)
    assert flagged(loops) >= least
    assert all(result.channel.estimated_nmse_db > result.nmse_db - 4 for result in loops)


def test_a_downlink_from_another_scene_is_flagged():
    def scene(link, rng):
        return loop.specular(link, rng)[0], loop.specular(link, rng)[1]

    assert flagged(loop.run_loops(make_link(antennas=16), scene, 10)) >= 0.8


@pytest.fixture
def result():
    return loop.run_loops(make_link(), loop.specular, 1)[0]


def test_silence_gives_a_zero_channel_that_is_flagged(result):
    channel, report = loop.feed_back(result.plan, np.zeros(len(result.plan.symbol)))
    assert not channel.any()
    assert (channel.model_mismatch, channel.estimated_nmse_db, report.terms) == (True, 0, 0)


def test_noise_alone_is_flagged(result):
    rng = np.random.default_rng(0)
    for _ in range(10):
        channel, _ = loop.feed_back(result.plan, loop.gaussian(rng, len(result.plan.symbol)))
        assert channel.model_mismatch
        assert channel.estimated_nmse_db > -4


@pytest.mark.parametrize("gain", [[], [0]])
@pytest.mark.parametrize("options", [{}, {"pilot_type": 2}, {"feedback_bits": 32}], ids=str)
def test_no_paths_give_no_pilots_and_a_zero_channel(gain, options):
    link = make_link()
    plan = fddcsi.plan_pilots(link, loop.known_paths(link, gain, gain, gain), **options)
    assert (plan.symbols, plan.weights.shape, plan.subcarrier.shape) == (0, (0, 4), (0,))
    assert np.linalg.norm(plan.control_weights) == 1
    channel, _ = loop.feed_back(plan, [])
    assert channel.shape == (300, 4)
    assert channel.model_mismatch
    assert not channel.any()


def test_bad_received_pilots_are_refused(result):
    good = np.ones(len(result.plan.symbol), complex)
    for received, cause in [
        (good[1:], "shape"),
        (good[:, None], "shape"),
        (np.append(good[1:], np.nan), "NaN"),
        (np.append(good[1:], np.inf), "infinity"),
        (good * 1e300, "too large"),
        ("pilots", "complex numbers"),
        (None, "complex numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fddcsi.estimate_gains(result.plan, received)


def test_verdict_stays_with_copies_but_not_with_arithmetic(result):
    channel = result.channel
    assert channel.estimated_nmse_db < -15
    for copy in (channel[10:], channel.copy(), pickle.loads(pickle.dumps(channel))):
        assert (copy.estimated_nmse_db, copy.model_mismatch) == (channel.estimated_nmse_db, False)
    assert type(channel * 2) is np.ndarray
    assert type(channel.sum()) is np.complex64
