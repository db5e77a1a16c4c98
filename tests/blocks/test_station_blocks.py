"""The station's and the user's loop blocks on messages, with the air played by the test."""

import numpy as np
import pytest
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.blocks.envelope import Kind, seal
from gnuradio.fddcsi.blocks.pdu import to_pmt
from gnuradio.fddcsi.blocks.turn_taker import TurnTaker
from gnuradio.fddcsi.blocks.turns import turn_length
from support.bad_pdus import NOT_PDUS, assault, spoiled
from support.examples import collect
from support.flowgraphs import post, post_pdu, running, wait_for_count
from support.links import make_link
from support.message_loop import ANGLE, DELAY, wait_until_taken
from support.physics import noise, response

LINK = make_link(subcarriers=100, sounding_period=4e-3)
START = fddcsi.DeviceTime(1_800_000_000, 0.5)
DOPPLER = np.array([20, -15, 5])  # Hz


def channel(band, number):
    gain = [1, 0.7j, -0.5] * np.exp(2j * np.pi * DOPPLER * number * LINK.sounding_period)
    return response(band, DELAY, ANGLE, gain)


def sounding(number, start=START, **keys):
    h = channel(LINK.uplink, number)
    meta = {"pdu_num": number, "rx_time": start.after(number * LINK.sounding_period), "sender": 1}
    return meta | keys, h + noise(np.random.default_rng(number), h.shape, 1e-3)


class Bench(gr.top_block):
    """A station's block, fed by hand, and the user's that answers it."""

    def __init__(self, **options):
        super().__init__()
        self.station = fddcsi.base_station(LINK, **options)
        self.block, self.user = self.station._planner, fddcsi.gain_estimator(LINK)
        self.bursts, self.csi = (collect(self, self.block, port) for port in ("bursts", "csi"))
        self.reports = collect(self, self.user, "messages")

    def exchange(self, number, start=START, sender=1):
        """Returns the burst's weights."""
        count = len(self.bursts.pdus) + 1
        post_pdu(self.block, "heard", *sounding(number, start))
        meta, weights = self.bursts.wait_for(count)[-1]
        heard = (weights * channel(LINK.downlink, number)).sum(2)
        post_pdu(
            self.user, "bursts", meta, heard + noise(np.random.default_rng(0), heard.shape, 1e-3)
        )
        post_pdu(self.block, "heard", {"sender": sender}, self.reports.wait_for(count)[-1][1])
        return weights

    def last_error(self, count, number):
        meta, csi = self.csi.wait_for(count)[-1]
        assert meta["pdu_num"] == number
        return fddcsi.aligned_nmse_db(csi, channel(LINK.downlink, number))


@pytest.mark.parametrize(
    ("predict", "changed", "moment"), [(True, False, 20), (False, False, 19), (True, True, 10)]
)
def test_a_frame_is_beamed_from_the_prediction_the_newest_csi_or_the_csi_given(
    predict, changed, moment
):
    bench, precoder = Bench(), fddcsi.precoder(LINK, predict=predict)
    frames = collect(bench, precoder, "pdus")
    with running(bench):
        for number in range(20):
            bench.exchange(number)
        meta, csi = bench.csi.wait_for(11)[10]
        post_pdu(precoder, "csi", meta, csi * (2 if changed else 1))
        post_pdu(precoder, "pdus", {}, np.ones(99, complex))
        post_pdu(bench.block, "data", *frames.wait_for(1)[0])
        beam = bench.exchange(20)[-1]
    losses = [
        fddcsi.beamforming_loss_db(beam.conj(), channel(LINK.downlink, number), beam.any(axis=1))
        for number in range(6, 24)
    ]
    assert 6 + np.argmin(losses) == moment and min(losses) < 0.05


def test_the_loop_goes_on_after_the_radios_clock_is_set_back():
    bench = Bench()
    with running(bench):
        for number in range(6):
            bench.exchange(number, START if number < 3 else fddcsi.DeviceTime(0, 0.0))
        assert bench.last_error(6, 5) < -30
    assert not bench.station.counters()["nomp.invalid"]


def test_another_radios_soundings_and_reports_are_not_taken_for_the_users():
    bench = Bench()
    with running(bench):
        for number in range(2):
            bench.exchange(number, sender=2)
            post_pdu(bench.block, "heard", *sounding(number, sender=2))
        bench.exchange(2)
        assert bench.last_error(1, 2) < -30
    counters = bench.station.counters()
    assert (counters["reconstructor.unmatched"], counters["users.duplicates"]) == (2, 1)


def test_a_setter_acts_on_the_running_loop_and_never_raises():
    bench = Bench(feedback_bits=0)
    with running(bench):
        assert len(bench.exchange(0)) > 1
        bench.station.set_feedback_bits(8)
        bench.station.set_pilot_type(2.0)
        for bad in (-1, float("nan"), "many", [1]):
            for name in ("pilot_type", "comb", "feedback_bits"):
                getattr(bench.station, f"set_{name}")(bad)
        assert len(bench.exchange(1)) == 1
        bench.exchange(2)  # the loop may need one sounding to start afresh
        sizes = [meta["feedback_bytes"] for meta, _ in bench.csi.wait_for(2)]
    assert sizes[-1] <= 10 < sizes[0] and bench.station.counters()["nomp.refused"] == 13


@pytest.mark.parametrize("users", [1, 2])
def test_bad_input_is_a_counted_drop_and_the_next_burst_leaves(users):
    bench, frame = Bench(users=users), np.ones((3, *LINK.downlink.shape), complex)
    report = {"user": 0, "sender": 1}, np.frombuffer(seal(Kind.REPORT, b"\xb2" * 12), np.uint8)
    data = {"symbols": np.ones(99 * users, complex), "users": users, "predict": True}, frame
    with running(bench):
        assault(bench.block, "heard", sounding(0, user=0), seed=0)
        assault(bench.block, "reports", report, seed=1)
        for number, pdu in enumerate(spoiled(data, seed=2, count=20), 100):
            post_pdu(bench.block, "data", *pdu)
            meta, h = sounding(number)
            count = len(bench.bursts.pdus)
            post(bench.block, "heard", to_pmt(meta) if users > 1 else fddcsi.make_pdu(meta, h))
            bench.bursts.wait_for(count + 1)
    assert bench.bursts.pdus[-1][0]["pdu_num"] >= 124


def test_bad_input_to_a_user_that_takes_turns_is_a_counted_drop():
    top, block = gr.top_block(), TurnTaker(LINK, "air", user=1, users=2, sender=7)
    answers = collect(top, block, "messages")
    meta = {"rx_time": START, "users": 2, "message": b"\x06\x07\x00\x01\x00\x01\xa2 nonsense"}
    with running(top):
        assault(block, "bursts", (meta, np.ones((2, 100), complex)), seed=0)
    assert block.counters()["invalid"] > len(NOT_PDUS) + 50 and not answers.pdus


def test_a_sounding_outside_its_users_turn_is_dropped_and_a_collision_is_named(caplog):
    bench = Bench(users=3)
    turns = [START.after(2 * LINK.turnaround + turn * turn_length(LINK, 3)) for turn in (1, 1.5, 2)]
    with running(bench):
        post(bench.block, "heard", to_pmt({"pdu_num": 0, "rx_time": START}))
        for start, user in zip(turns, (1, 0, 0), strict=True):
            post_pdu(bench.block, "heard", *sounding(0, start, user=user))
        wait_until_taken(bench.block, "heard")
        post(bench.block, "losses", to_pmt({"rx_time": turns[2], "cause": "collision"}))
        post(bench.block, "heard", to_pmt({"pdu_num": 1, "rx_time": START.after(4e-3)}))
        wait_for_count(bench.station, "users.collisions", 1)
        assert bench.bursts.wait_for(2)[1][0]["users"] == 3
    counters = bench.station.counters()
    assert (counters["users.joined"], counters["users.out_of_turn"]) == (1, 2)
    assert "in the turn of user 2" in caplog.text
