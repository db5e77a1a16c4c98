import pickle
from collections import deque

import numpy as np
import pytest
from gnuradio import fddcsi
from hypothesis import given, settings
from hypothesis import strategies as st
from support.streams import Ends, Walk, speed_of, stream_link

LINK = stream_link()
SPEED = speed_of(LINK, 0.15)


def settled(seed=0, link=LINK, **options):
    return Ends(link, Walk(link, seed, SPEED), seed=seed, **options).run(16)


def assert_honest(scores):
    errors, estimates = np.transpose(scores)
    assert max(errors - estimates) < 8


def test_lost_late_and_repeated_messages_never_give_wrong_csi():
    ends, rng = settled(), np.random.default_rng(0)
    truths, waiting, scores, own_errors = {}, [], [], []
    for _ in range(80):
        if rng.random() < 0.15:
            ends.announce()
        else:
            waiting += [ends.exchange()] * rng.choice(3, p=[0.15, 0.7, 0.15])
        truths[ends.plan.sounding] = ends.downlink(ends.pilot_time)
        rng.shuffle(waiting)
        while waiting and rng.random() < 0.8:
            number = ends.station.take_report(waiting.pop())
            if number is not None:
                csi = ends.station.reconstruct(number)
                own_errors.append(fddcsi.aligned_nmse_db(csi, truths.pop(number)))
        scores.append(ends.score())
    assert len(own_errors) > 45 and max(own_errors) < -22
    assert np.median(scores, axis=0)[0] < -20
    assert_honest(scores)


@pytest.mark.parametrize(("delay", "limit_db"), [(1, -27), (5, -22)])
def test_several_soundings_may_be_under_way(delay, limit_db):
    ends, waiting = Ends(LINK, Walk(LINK, 1, SPEED)), deque()
    for number in range(40):
        waiting.append(ends.exchange())
        if len(waiting) > delay:
            assert ends.station.take_report(waiting.popleft()) == number - delay
    assert ends.score(ahead=1 - delay)[0] < limit_db
    assert np.mean(ends.sizes[-10:]) < 15


@pytest.mark.parametrize("end", ["station", "user"])
def test_a_restart_costs_a_few_soundings(end):
    ends = settled()
    from_before = ends.exchange()
    setattr(ends, end, {"station": fddcsi.StationLoop, "user": fddcsi.UserLoop}[end](LINK))
    scores = ends.scores(2)
    assert fddcsi.aligned_nmse_db(ends.station.reconstruct(), ends.downlink(ends.pilot_time)) < -28
    ends.station.take_report(from_before)
    assert_honest([*scores, *ends.scores(8)])
    assert ends.error_db() < -23


def test_a_user_who_has_lost_the_base_says_so():
    ends = settled()
    announcement, _ = ends.announce()
    user = fddcsi.UserLoop(LINK)
    assert user.layout(announcement) is None
    assert ends.station.take_report(user.answer(announcement, [])) is None
    layout = user.layout(ends.announce()[0])
    assert np.array_equal(layout.subcarrier, ends.plan.subcarrier)


@pytest.mark.parametrize("array", ["2", "16"])
def test_a_new_scene_is_never_served_with_the_old_ones_csi(array):
    link = stream_link(array)
    ends = settled(link=link)
    late = ends.exchange()
    ends.channel = Walk(link, 77, SPEED)
    report = ends.exchange()
    ends.station.take_report(late)
    assert ends.score()[1] > -6
    ends.station.take_report(report)
    assert ends.held_db(ahead=0) < -29
    assert_honest(ends.scores(8))
    assert ends.error_db() < -22


def test_before_any_report_there_is_flagged_nothing():
    station = fddcsi.StationLoop(LINK)
    for csi in station.predict(0), station.reconstruct():
        assert csi.shape == LINK.downlink.shape and not csi.any() and csi.model_mismatch
    assert station.take_report(b"") is None and station.paths is None
    with pytest.raises(ValueError, match="no report on sounding 3"):
        station.reconstruct(3)


@pytest.mark.parametrize("level", [0, 1e-3])
def test_silence_is_flagged_and_the_link_comes_back(level):
    ends = settled()
    walk, ends.channel = ends.channel, lambda band, time: np.zeros(band.shape)
    variance, ends._variance = ends._variance, level
    assert ends.run(3).station.predict(ends.pilot_time).model_mismatch
    ends.channel, ends._variance = walk, variance
    assert ends.run(10).error_db() < -24


def test_every_corrupt_bit_is_refused_and_costs_nothing():
    ends = settled()
    announcement, received = ends.announce()
    report = ends.user.answer(announcement, received)

    def flips(data):
        number = int.from_bytes(data, "little")
        return ((number ^ 1 << bit).to_bytes(len(data), "little") for bit in range(8 * len(data)))

    for bad in flips(announcement):
        with pytest.raises(ValueError, match="announcement"):
            ends.user.answer(bad, received)
    for bad in flips(report):
        try:
            assert ends.station.take_report(bad) is None  # of a sounding that there has not been
        except ValueError as error:
            assert "report" in str(error)
    assert ends.station.take_report(report) == ends.plan.sounding
    assert ends.error_db() < -24.5


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.binary(max_size=40))
def test_any_payload_with_a_good_crc_is_read_or_refused(payload):
    from gnuradio.fddcsi.downlink.framing import LOOP_ANNOUNCEMENT, LOOP_REPORT
    from gnuradio.fddcsi.loop.messages import EMPTY, _context

    ends = Ends(LINK, Walk(LINK, 0, count=2, rays=1), self_calibrate=True)
    announcement, _ = ends.announce()
    try:
        ends.station.take_report(LOOP_REPORT.seal(0, payload, _context(announcement, EMPTY)))
    except ValueError as error:
        assert "report" in str(error)
    assert np.isfinite(ends.station.predict(0.01).estimated_nmse_db)
    forged = LOOP_ANNOUNCEMENT.seal(0, b"\0\0" + payload, ends.user._codec._link_digest)
    try:
        layout = ends.user.layout(forged)
    except ValueError as error:
        assert "announcement" in str(error)
    else:
        assert isinstance(ends.user.answer(forged, np.ones(len(layout.symbol))), bytes)


def test_bad_input_is_named_and_leaves_the_loop_as_it_was():
    ends = settled()
    sounding, (announcement, received) = ends.sounding(0), ends.announce()
    station, user = ends.station, ends.user
    one_shot = fddcsi.plan_pilots(LINK, station.paths).to_bytes()
    for cause, call in {
        "NaN": lambda: station.plan(sounding * np.nan, time=1),
        "transpose": lambda: station.plan(sounding.T, time=1),
        "time must be a finite": lambda: station.predict(np.inf),
        "one value for each pilot": lambda: user.answer(announcement, received[1:]),
        "NaN or infinity": lambda: user.answer(announcement, received * np.nan),
        "another link": lambda: fddcsi.UserLoop(stream_link("2x2")).answer(announcement, received),
        "for the one-shot functions": lambda: user.answer(one_shot, received),
        "for StationLoop and UserLoop": lambda: fddcsi.PilotPlan.from_bytes(LINK, announcement),
        "feedback_bits must be from 16": lambda: setattr(station, "feedback_bits", 8),
        "self_calibrate": lambda: station.set_direction(0.1),
        "published": lambda: fddcsi.StationLoop(LINK, method="published"),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()
    station.take_report(user.answer(announcement, received))
    assert ends.error_db() < -25.5


def test_settings_may_change_at_any_sounding():
    ends = settled()
    for name, value, pilots in ("pilot_type", 2, 32), ("comb", 2, 64), ("pilot_type", 1, 1024):
        setattr(ends.station, name, value)
        assert ends.run(2).held_db(ahead=0) < -12 and len(ends.plan.symbol) == pilots
        assert np.linalg.norm(ends.plan.weights, axis=1).max() < 1.001


def test_a_budget_may_fall_at_any_sounding():
    ends = settled()
    ends.station.feedback_bits = 16
    assert ends.run(3).held_db(ahead=0) < -3 and max(ends.sizes[-1]) <= 10


@pytest.mark.parametrize(
    ("changes", "limit_db"),
    [
        ({"array": "1"}, -52),
        ({"subcarriers": 12, "array": "2"}, -40),
        ({"downlink_subcarriers": 75, "uplink_mask": np.arange(128) % 9 > 0}, -54),
        ({"downlink_mask": abs(np.arange(128) - 50) > 6}, -50),
    ],
)
def test_odd_links_work(changes, limit_db):
    link = stream_link(**changes)
    ends = Ends(link, Walk(link, 0, count=2, rays=1, span_db=6), snr_db=25).run(12)
    csi, truth = ends.station.predict(0.06), ends.downlink(0.06)
    assert fddcsi.aligned_nmse_db(csi, truth, link.downlink_mask) < limit_db


@pytest.mark.parametrize("self_calibrate", [False, True])
def test_pickled_loops_go_on_exactly_as_they_would_have(self_calibrate):
    ends = settled(self_calibrate=self_calibrate)
    twin = pickle.loads(pickle.dumps(ends))
    assert np.allclose(ends.scores(6), twin.scores(6), atol=1e-3) and ends.sizes == twin.sizes


def test_memory_stays_flat():
    link = stream_link("2", subcarriers=32)
    ends = Ends(link, Walk(link, 0, speed_of(link, 0.05), count=2, rays=1)).run(250)
    before = len(pickle.dumps((ends.station, ends.user)))
    assert len(pickle.dumps((ends.run(300).station, ends.user))) < 1.2 * before
    assert ends.error_db() < -29.5  # the numbers on the wire have wrapped twice
