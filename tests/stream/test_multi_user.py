from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import fddcsi
from support.streams import Air, Walk, random_chains, speed_of, stream_link

LINK = stream_link("16")


class Cell:
    def __init__(self, users, mapper=map, **options):
        self.station, self.count, self.map = fddcsi.MultiUserLoop(LINK, **options), 0, mapper
        speed = speed_of(LINK, 0.2)
        self.airs = {user: Air(LINK, Walk(LINK, user, speed), seed=user) for user in range(users)}
        self.ends = {user: fddcsi.UserLoop(LINK) for user in self.airs}

    def reports(self):
        now = self.count * LINK.sounding_period
        self.count, self.time = self.count + 1, now + LINK.turnaround
        list(
            self.map(
                lambda user: self.station.hear(user, self.airs[user].sounding(now), now), self.airs
            )
        )
        self.plan = plan = self.station.plan(self.time)
        return {
            user: self.ends[user].answer(announcement, self.airs[user].pilots(plan, self.time))
            for user, announcement in plan.announcements.items()
        }

    def run(self, soundings):
        for _ in range(soundings):
            list(self.map(lambda item: self.station.take_report(*item), self.reports().items()))
        return self

    def errors_db(self):
        time = self.time + LINK.sounding_period
        return [
            fddcsi.aligned_nmse_db(self.station.predict(user, time), air.downlink(time))
            for user, air in self.airs.items()
        ]


def test_one_burst_serves_all_with_the_pilots_of_one_on_any_threads():
    cell = Cell(4).run(20)
    assert np.mean(cell.errors_db()) < -22 and cell.station.users == [0, 1, 2, 3]
    assert len(cell.plan.symbol) == len(Cell(1).run(1).plan.symbol)
    with ThreadPoolExecutor(4) as pool:
        assert Cell(4, pool.map).run(20).errors_db() == pytest.approx(cell.errors_db(), abs=1e-3)


def test_a_report_is_never_taken_for_another_users():
    cell = Cell(2).run(3)
    reports = cell.reports()
    with pytest.raises(ValueError, match="CRC"):
        cell.station.take_report(0, reports[1])
    assert cell.station.take_report(5, reports[1]) is None
    assert cell.station.take_report(0, reports[0]) == 3
    with pytest.raises(ValueError, match="user must be from 0 to 15"):
        cell.station.predict(16, 0)


def test_a_user_who_leaves_does_not_disturb_the_others():
    cell, undisturbed = Cell(2).run(8), Cell(2).run(16)
    cell.station.forget(1)
    del cell.airs[1]
    assert cell.run(8).errors_db()[0] == undisturbed.errors_db()[0]
    assert not cell.station.predict(1, cell.time).any()
    assert cell.station.plan(1.0).symbols == 0


def test_the_chains_are_learnt_from_all_users_together():
    cell, rng = Cell(3, self_calibrate=True), np.random.default_rng(0)
    rx, tx = random_chains(LINK.uplink, rng), random_chains(LINK.downlink, rng)
    for air in cell.airs.values():
        air.rx, air.tx = rx, tx
    assert cell.run(9).station.self_calibration.converged  # one user alone needs 14 or more
    assert np.mean(cell.run(20).errors_db()) < -20
