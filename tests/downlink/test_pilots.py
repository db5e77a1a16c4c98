"""Plans: their grid, beams and arguments."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import fddcsi
from support import physics
from support.downlink_loop import cell, known_paths
from support.links import make_link

ANGLES = [0.3, -0.6, 0.9]


def three_paths(link):
    return known_paths(link, [2.2, 7.9, 11.4], ANGLES, [2, 1j, -0.5])


def steering(link, angle, narrowband=False):
    return physics.response(link.downlink, [0], [angle], [1], narrowband)


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize(("pilot_type", "symbols"), [(1, 3), (2, 1)])
@pytest.mark.parametrize("comb", [1, 3, 4])
def test_pilots_have_unit_power_on_usable_tones_of_the_comb(method, pilot_type, symbols, comb):
    link = make_link(antennas=5, downlink_subcarriers=211).on_air()
    plan = fddcsi.plan_pilots(link, three_paths(link), pilot_type, comb, method=method)
    assert plan.symbols == symbols
    assert len(set(zip(plan.symbol, plan.subcarrier, strict=True))) == len(plan.weights)
    assert np.bincount(plan.symbol).tolist() == [len(plan.weights) // symbols] * symbols
    assert 210 // comb <= len(plan.weights) // symbols <= -(-211 // comb)
    assert link.downlink_mask[plan.subcarrier].all()
    assert len(set(plan.subcarrier % comb)) == 1
    np.testing.assert_allclose(np.linalg.norm(plan.weights, axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("pilot_type", [1, 2])
@pytest.mark.parametrize("narrowband", [False, True])
def test_published_pilots_are_the_papers_beams(pilot_type, narrowband):
    link = make_link(antennas=16)
    paths = fddcsi.Paths(**vars(three_paths(link)) | {"narrowband": narrowband})
    plan = fddcsi.plan_pilots(link, paths, pilot_type, method="published")
    beams = np.array([steering(link, angle, narrowband) for angle in plan.angle]).conj() / 4
    beam = plan.symbol if pilot_type == 1 else np.arange(len(plan.symbol)) % 3
    np.testing.assert_allclose(plan.weights, beams[beam, plan.subcarrier], atol=1e-6)


def test_mixed_pilots_favour_every_path_and_leave_no_direction_dark():
    link = make_link(antennas=32)
    plan = fddcsi.plan_pilots(link, three_paths(link))

    def gain(angle):
        return np.mean(abs((steering(link, angle)[plan.subcarrier] * plan.weights).sum(1)) ** 2)

    assert min(map(gain, ANGLES)) > 3
    assert min(map(gain, np.linspace(-1.5, 1.5, 61))) > 0.1


@pytest.mark.parametrize("antennas", [4, 32])
def test_control_beam_reaches_each_path(antennas):
    link = make_link(antennas=antennas)
    beam = fddcsi.plan_pilots(link, three_paths(link)).control_weights
    assert np.linalg.norm(beam) == pytest.approx(1)
    for angle in ANGLES:
        assert abs(steering(link, angle)[150] @ beam) ** 2 > antennas / 16


def test_announced_paths_are_quantised_below_the_uplinks_noise():
    link = make_link(antennas=8)
    paths = three_paths(link)
    plan = fddcsi.plan_pilots(link, paths)
    announced = physics.response(link.uplink, plan.delay, plan.angle, paths.gain)
    assert np.sum(abs(announced - paths.uplink_channel()) ** 2) < 3 * paths.noise_variance
    assert len(plan.to_bytes()) < 28


def test_a_small_budget_announces_fewer_paths_more_coarsely():
    link = make_link(antennas=8)
    count = np.arange(20)
    paths = known_paths(link, 1.5 * count, np.linspace(-1, 1, 20), 0.6**count, 1e-4)
    free, tight = (fddcsi.plan_pilots(link, paths, feedback_bits=bits) for bits in (None, 32))
    assert len(free.delay) == 20
    np.testing.assert_allclose(tight.delay, paths.delay[: len(tight.delay)], atol=cell(link) / 8)
    assert 4 <= len(tight.delay) <= 12
    assert len(tight.to_bytes()) < len(free.to_bytes()) / 2


def test_a_pickled_plan_is_the_same_plan():
    link = make_link()
    plan = fddcsi.plan_pilots(link, three_paths(link), sounding=9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(plan)).weights, plan.weights)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pilot_type": 3}, "pilot_type"),
        ({"comb": 0}, "comb"),
        ({"comb": 2.5}, "comb"),
        ({"feedback_bits": 15}, "feedback_bits"),
        ({"feedback_bits": -16}, "feedback_bits"),
        ({"sounding": -1}, "sounding"),
        ({"method": "publishd"}, "published"),
        ({"paths": np.zeros(3)}, "Paths"),
        ({"link": None}, "Link"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    link = make_link()
    with pytest.raises(ValueError, match=cause):
        fddcsi.plan_pilots(**{"link": link, "paths": three_paths(link)} | options)


@pytest.mark.parametrize("array", ["2x2", "2x1x2", "ring4"])
def test_other_arrays_are_sent_to_the_loops(array):
    line = make_link()
    other, paths = replace(line, array=array), three_paths(line)
    with pytest.raises(ValueError, match="StationLoop"):
        fddcsi.plan_pilots(other, paths)
    with pytest.raises(ValueError, match="StationLoop"):
        fddcsi.PilotPlan.from_bytes(other, fddcsi.plan_pilots(line, paths).to_bytes())
    fddcsi.StationLoop(other)  # the advice can be followed
    fddcsi.UserLoop(other)


def test_too_large_a_plan_is_refused():
    link = make_link(antennas=128, subcarriers=32768)
    paths = known_paths(link, np.arange(257), np.zeros(257), np.ones(257))
    with pytest.raises(ValueError, match="limit of 256"):
        fddcsi.plan_pilots(link, paths)
    paths = known_paths(link, np.arange(64), np.zeros(64), np.ones(64))
    with pytest.raises(ValueError, match="wider comb"):
        fddcsi.plan_pilots(link, paths, comb=1, method="published")


def test_a_lone_path_gets_the_power_that_a_cluster_spends_beside_its_beam():
    link = make_link(antennas=16)

    def gain(cells, angles, gains):
        plan = fddcsi.plan_pilots(link, known_paths(link, cells, angles, gains, 1e-3), 2, comb=1)
        return np.mean(abs((steering(link, 0.3)[plan.subcarrier] * plan.weights).sum(1)) ** 2)

    all_of_the_beamed_power = 16 * (1 - 0.12 - 0.6 / 16)
    assert gain([5], [0.3], [1]) > 0.7 * all_of_the_beamed_power
    assert gain([5, 5.2], [0.3, 0.3], [1, 0.5]) < 0.6 * all_of_the_beamed_power
