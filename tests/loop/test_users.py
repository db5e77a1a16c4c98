"""Several users on simulated radios, and each fault that they can bring."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.blocks.turns import turn_bytes
from gnuradio.fddcsi.flowgraphs.simulated_loop import SimulatedLoop
from support.examples import collect
from support.flowgraphs import running, wait_until
from support.links import make_link

LINK = make_link(subcarriers=100, sounding_period=4e-3, turnaround=0.9e-3)
# One path each, so that the angle in a CSI says whose it is.
ANGLES = [-0.6, 0.0, 0.6]
SCENES = [fddcsi.FixedScene([1e-7], [angle], [1.0]) for angle in ANGLES]
FREE_CLOCKS = fddcsi.Impairments(unknown_start=True, clock_ppm=2, time_grid=4)


class Cell(SimulatedLoop):
    def __init__(self, link=LINK, **options):
        options = {"scene": SCENES, "snr_db": 20, "radio": FREE_CLOCKS, "users": 3} | options
        super().__init__(link, lambda *_: None, **options)
        self.csi = collect(self, self.station, "csi")

    def radios(self, user, since=0):
        """The radio whose channel each CSI of this user is, from a burst on."""
        return [
            radio_of(csi)
            for meta, csi in list(self.csi.pdus)
            if meta["user"] == user and meta["burst_num"] >= since
        ]

    def wait_for_csi(self, user, count, since=0):
        wait_until(lambda: len(self.radios(user, since)) >= count)

    def bursts(self, user):
        return [meta["burst_num"] for meta, _ in self.csi.pdus if meta["user"] == user]


def radio_of(csi):
    for radio, angle in enumerate(ANGLES):
        truth = fddcsi.channel_response(LINK.downlink, 0, angle, np.sqrt(np.mean(abs(csi) ** 2)))
        if fddcsi.aligned_nmse_db(csi, truth) < -15:
            return radio
    return None


def is_unbroken(bursts):
    return bursts == list(range(bursts[0], bursts[-1] + 1))


@pytest.mark.parametrize(("feedback", "turnaround"), [("air", 0.9e-3), ("wired", 4e-3)])
def test_users_20_db_apart_all_get_their_own_csi_and_data(feedback, turnaround):
    rates, link = [], replace(LINK, turnaround=turnaround)
    options = {"snr_db": 25, "path_loss_db": [0, 20, 0], "feedback": feedback}
    cell = Cell(link, on_rate=lambda _, pair: rates.append(pair), **options)
    with running(cell):
        for user in range(3):
            cell.wait_for_csi(user, 20)
        # Simulated time waits neither for a wire nor for the data, whose first frames lack CSI.
        heard = len(rates)
        wait_until(lambda: len(rates) >= max(heard + 5, 16))
    for user in range(3):
        assert cell.radios(user)[:20] == [user] * 20 and is_unbroken(cell.bursts(user))
    measured, perfect = np.median(rates[-5:], axis=0)
    assert measured == pytest.approx(perfect, rel=0.15)
    # Nearly orthogonal users share the gain of four antennas.
    assert perfect == pytest.approx(np.log2(1 + 4 / 3 * 10 ** np.array([2.5, 0.5, 2.5])), abs=0.5)


def test_a_user_joins_leaves_and_returns_without_disturbing_the_others():
    cell = Cell()
    cell.channel.set_user_on(False, 1)
    with running(cell):
        cell.wait_for_csi(0, 3)
        assert cell.radios(1) == []
        cell.wait_for_csi(1, 3, cell.channel.set_user_on(True, 1))
        cell.channel.set_user_on(False, 1)
        wait_until(lambda: cell.station.counters()["users.left"])
        back = cell.channel.set_user_on(True, 1)
        cell.wait_for_csi(1, 3, back)
    assert min(burst for burst in cell.bursts(1) if burst >= back) == back + 1
    assert [set(cell.radios(user)) for user in range(3)] == [{0}, {1}, {2}]
    assert is_unbroken(cell.bursts(0)) and is_unbroken(cell.bursts(2))
    assert (cell.station.counters()["users.joined"], cell.station.counters()["users.left"]) == (
        4,
        1,
    )


def test_a_second_radio_with_one_number_is_named_and_takes_over_once_the_first_is_gone(caplog):
    cell = Cell(numbers=[0, 1, 1], path_loss_db=[0, 10, 0])
    cell.channel.set_user_on(False, 2)
    with running(cell):
        cell.wait_for_csi(1, 2)
        cell.channel.set_user_on(True, 2)
        wait_until(lambda: cell.users[2].counters()["gain_estimator.number_taken"])
        assert set(cell.radios(1)) == {1} and is_unbroken(cell.bursts(1))
        assert not cell.users[2].counters()["gain_estimator.reports"]
        gone = cell.channel.set_user_on(False, 1)
        cell.wait_for_csi(1, 3, gone + 1)
    assert set(cell.radios(1, gone)) == {2}
    assert min(burst for burst in cell.bursts(1) if burst >= gone) <= gone + 4
    assert set(cell.radios(0)) == {0} and is_unbroken(cell.bursts(0))
    counters = cell.station.counters()
    assert counters["users.duplicates"] and counters["users.restarted"] == 1
    assert "two radios call themselves user 1" in caplog.text


@pytest.mark.parametrize("weaker_db", [0, 10])
def test_two_that_start_together_with_one_number_collide_until_one_holds_it(caplog, weaker_db):
    cell = Cell(numbers=[0, 1, 1], path_loss_db=[0, 0, weaker_db])
    with running(cell):
        cell.wait_for_csi(1, 6)
        wait_until(lambda: cell.station.counters()["users.duplicates"])
    assert set(cell.radios(1)) in ({1}, {2})
    assert set(cell.radios(0)) == {0} and is_unbroken(cell.bursts(0))
    assert any("user 1 (collisions" in line for line in caplog.messages)


def test_a_report_too_long_for_its_turn_lowers_the_budget():
    link = replace(LINK, sounding_period=1.5e-3, turnaround=3e-3)
    cell = Cell(link, scene=fddcsi.MovingScene(12), snr_db=30)
    with running(cell):
        cell.wait_for_csi(2, 3)
    assert cell.users[2].counters()["gain_estimator.oversize"]
    assert cell.station.counters()["users.budget_lowered"] == 1
    assert all(meta["feedback_bytes"] < turn_bytes(link, 3) for meta, _ in cell.csi.pdus)


def test_a_user_set_up_for_another_number_of_users_says_so_and_stays_silent(caplog):
    top, air = gr.top_block(), fddcsi.fdd_channel(LINK, 20, scene=SCENES[:2], users=2, patience=0.1)
    station = fddcsi.base_station(LINK, users=2)
    users = [fddcsi.user_terminal(LINK, user=1, users=count) for count in (2, 3)]
    for index, user in enumerate(users):
        top.connect(user, (air, index), user)
    for antenna in range(LINK.antennas):
        top.connect((station, antenna), (air, 2 + antenna), (station, antenna))
    with running(top):
        wait_until(lambda: "give this user users=2" in caplog.text)
    assert not users[1].counters()["sounding_source.bursts"]


def test_the_chains_are_measured_on_user_0_and_the_loop_then_resumes():
    radio = replace(FREE_CLOCKS, chain_phase=np.pi, chain_gain_db=1.5)
    cell = Cell(radio=radio, users=2, scene=SCENES[:2])
    cell.channel.connect_splitter()
    cell.channel.set_user_on(False, 1)
    with running(cell):
        cell.station.set_calibration(cell.station.measure_chains(soundings=4))
        cell.channel.set_user_on(True, 1)
        since = cell.channel.connect_antennas() + 2
        cell.wait_for_csi(1, 2, since)
    for meta, _ in cell.csi.pdus:
        if meta["burst_num"] >= since:
            assert meta["angle"][0] == pytest.approx(ANGLES[meta["user"]], abs=0.02)
