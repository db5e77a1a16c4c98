"""Several users on one air: the station leads, and each answers in its turn."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import (
    ClusterScene,
    FixedScene,
    Impairments,
    RandomScene,
    fdd_channel,
)
from support.flowgraphs import running
from support.physics import response
from support.stand_ins import TURN, CellBench, demodulate, sent_at, short_link

LINK = short_link()
ANGLES = [-0.5, 0.1, 0.7]
DIRECT = [FixedScene([0], [angle], [1]) for angle in ANGLES]
STEERING = [response(LINK.uplink, [0], [angle], [1]) for angle in ANGLES]


def sounding_start(bench, user, number):
    """Where the station gets a user's answer to the `number`-th burst that it heard."""
    return bench.users[user].heard[number] + sent_at(LINK, 0) + bench.users[user].turn * TURN


def sounding(bench, user, number):
    return demodulate(LINK, bench.station.samples(), sounding_start(bench, user, number))


def truths(bench, user):
    return {meta["pdu_num"]: (meta, h) for meta, h in bench.truth.pdus if meta["user"] == user}


def test_each_user_has_its_own_channel_and_level_over_one_noise_floor():
    losses = [0, 10, 3]
    channel = fdd_channel(LINK, 50, scene=DIRECT, users=3, path_loss_db=losses, patience=60)
    bench = CellBench(LINK, channel, [2, 0, 1]).run_for(3)
    for user, loss in enumerate(losses):
        expected = STEERING[user] * 10 ** (-loss / 20)
        assert nmse_db(sounding(bench, user, 1), expected) == pytest.approx(loss - 50, abs=0.5)
        meta, truth = truths(bench, user)[1]
        heard = demodulate(LINK, bench.users[user].samples(), sent_at(LINK, 1))[:, 0]
        noise = np.mean(abs(heard - truth @ bench.station.weights) ** 2)
        assert noise == pytest.approx(meta["noise_variance"], rel=0.2)
        assert meta["noise_variance"] == pytest.approx(1e-5)
        assert abs(truth) == pytest.approx(10 ** (-loss / 20), rel=1e-4)
        assert meta["tx_time"] == pytest.approx((0, LINK.sounding_period + LINK.turnaround))


def test_soundings_in_one_turn_add_up():
    channel = fdd_channel(LINK, 100, scene=[DIRECT[0], DIRECT[2]], users=2, patience=60)
    bench = CellBench(LINK, channel, [1, 1]).run_for(2)
    lag = (bench.users[1].heard[0] - bench.users[0].heard[0]) / LINK.sample_rate
    second = STEERING[2] * np.exp(-2j * np.pi * LINK.uplink.offsets[:, None] * lag)
    assert nmse_db(sounding(bench, 0, 0), STEERING[0] + second) < -60


def test_the_truth_of_a_moving_user_is_its_own_at_each_burst():
    scene = ClusterScene(speed=10)
    bench = CellBench(LINK, fdd_channel(LINK, 60, scene=scene, seed=3, users=2), [0, 1]).run_for(5)
    for user in 0, 1:
        truth = truths(bench, user)[4][1]
        expected = scene.at(LINK, 3, 4 * LINK.sounding_period, user).downlink_channel(LINK)
        assert nmse_db(truth, expected) < -80
    assert nmse_db(truths(bench, 0)[4][1], truths(bench, 1)[4][1]) > -3


def test_a_scene_that_is_drawn_anew_stays_as_the_station_last_heard_it():
    channel = fdd_channel(LINK, 100, scene=RandomScene(), users=2, patience=60)
    bench = CellBench(LINK, channel, [0, 1]).run_for(5)
    for user in 0, 1:
        meta, truth = truths(bench, user)[4]  # planned at 1000 µs; the answers to 2 began at 900
        number = 2 - user
        assert nmse_db(sounding(bench, user, number), meta["uplink"].reshape(truth.shape)) < -60
        paths = meta["delay"], meta["angle"], meta["downlink_gain"]
        heard = demodulate(LINK, bench.users[user].samples(), sent_at(LINK, 4))
        assert (
            nmse_db(heard, response(LINK.downlink, *paths) @ bench.station.weights[:, None]) < -60
        )
    assert not np.allclose(truths(bench, 0)[4][0]["angle"], truths(bench, 1)[4][0]["angle"])


def test_samples_do_not_depend_on_load_even_with_collisions_and_faults():
    radio = replace(Impairments.realistic(), fault_interval=3, wifi_rate=300, wifi_db=-25)

    def run(**options):
        channel = fdd_channel(LINK, 40, radio, ClusterScene(speed=5), 5, users=3, patience=60)
        bench = CellBench(LINK, channel, [0, 1, 1], **options)
        if options:
            bench.set_max_noutput_items(3237)
        return bench.run_for(20)

    quick, slow = run(), run(dawdle=0.005)
    assert min(len(user.heard) for user in quick.users) >= 15
    assert len({user.time_at(0).seconds for user in quick.users}) == 3
    counters = quick.channel.counters()
    assert counters["station_overflow"] and counters["user_overflow"] and counters["user_late"]
    assert not counters["user_timeouts"] + counters["station_timeouts"]
    for one, other in zip((quick.station, *quick.users), (slow.station, *slow.users), strict=True):
        span = np.s_[:, : sent_at(LINK, 20)]
        assert np.array_equal(one.samples()[span], other.samples()[span], equal_nan=True)


def test_the_users_take_turns_at_suffering_faults():
    radio = Impairments(faults={1: "user_late", 2: "user_overflow"})
    channel = fdd_channel(LINK, 60, radio, DIRECT[:2], users=2, patience=60)
    bench = CellBench(LINK, channel, [0, 1], keep=False).run_for(3)
    assert [len(user.tags[0]) for user in bench.users] == [2, 1]
    assert [user.reports.events()[1] for user in bench.users] == ["burst_ack", "time_error"]


def test_a_user_leaves_and_joins_without_disturbing_the_other():
    channel = fdd_channel(LINK, 60, scene=DIRECT[:2], users=2, patience=60)
    bench = CellBench(LINK, channel, [0, 1], keep=False)
    with running(bench):
        bench.wait_until_round(2)
        left = channel.set_user_on(False, 1)
        bench.wait_until_round(left + 3)
        joined = channel.set_user_on(True, 1)
        bench.wait_until_round(joined + 3)
    stayed, other = (
        [round((start - sent_at(LINK, 0)) / 9600) for start in user.heard] for user in bench.users
    )
    assert stayed == list(range(len(stayed)))
    assert other[: left + 3] == [*range(left), *range(joined, joined + 3)]
    assert not [name for name in channel.counters() if "timeouts" in name or "late" in name]


def test_time_runs_on_without_a_user_that_stays_silent():
    channel = fdd_channel(LINK, 60, scene=DIRECT[:2], users=2, patience=0.4)
    bench = CellBench(LINK, channel, [0, 1], keep=False)
    bench.users[1].silent = True
    bench.run_for(30)
    assert channel.counters()["user_timeouts"] == 3
    assert np.diff(bench.station.heard[10:20]).tolist() == [9600] * 9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"users": 17}, "users must be from 1 to 16"),
        ({"users": 2, "scene": DIRECT}, "one for each of the 2 users"),
        ({"users": 2, "path_loss_db": [0, 1, 2]}, "one for each of the 2 users"),
        ({"path_loss_db": float("inf")}, "path_loss_db"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        fdd_channel(LINK, **options)
