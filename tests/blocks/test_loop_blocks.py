import numpy as np
import pmt
import pytest
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.blocks.loop_pdus import paths_meta, read_paths
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import to_pmt
from support.flowgraphs import Collector, post, post_pdu, running, wait_for_count, wait_until
from support.links import make_link
from support.message_loop import (
    ANGLE,
    DELAY,
    LINK,
    assert_right,
    drive,
    planned,
    reported,
    run_in_order,
    uplink,
    wait_until_taken,
)
from support.physics import noise, response


def test_a_reply_is_timed_one_turnaround_after_its_sounding():
    _, [(meta, _)], _ = planned([7])
    assert meta["tx_time"].seconds == 1_800_000_001
    assert meta["tx_time"].fraction == pytest.approx(0.8e-3, abs=1e-15)


@pytest.mark.parametrize("seed", range(3))
def test_a_report_finds_its_own_sounding_in_any_order(seed):
    numbers = [3, 4, 5, 65535, 65536, 2**32 - 2]
    plans, heard, _ = planned(numbers)
    steps = [("plans", *plan) for plan in plans] + [("messages", *m) for m in reported(heard)]
    order = np.random.default_rng(seed).permutation(len(steps))
    results = run_in_order(fddcsi.reconstructor(LINK), "csi", [steps[i] for i in order], 6)
    assert_right(results, numbers)


def test_lost_repeated_and_corrupt_reports_cost_only_their_soundings():
    plans, heard, _ = planned(range(5))
    reports = reported(heard)
    damaged = [data.copy() for _, data in reports]
    for data in damaged:
        data[-6] ^= 4
    steps = [("plans", *plan) for plan in plans]
    steps += [("messages", {}, damaged[1]), ("messages", {}, damaged[2])]
    steps += [("messages", *reports[number]) for number in (2, 3, 3, 4)]
    block = fddcsi.reconstructor(LINK)
    assert_right(run_in_order(block, "csi", steps, 3), [2, 3, 4])
    assert block.counters() == {"completed": 3, "invalid": 2, "unmatched": 1, "model_mismatch": 0}


def test_a_report_from_before_a_restart_fits_no_new_plan_of_the_same_number():
    _, heard_before, _ = planned([0], channel=lambda _: uplink(0)[:, ::-1])
    plans, heard, _ = planned([0])
    steps = [("messages", *reported(heard_before)[0]), ("plans", *plans[0])]
    steps += [("messages", *reported(heard)[0])]
    block = fddcsi.reconstructor(LINK)
    assert_right(run_in_order(block, "csi", steps, 1), [0])
    assert block.counters()["invalid"] == 1


def test_a_tick_waits_only_for_the_bursts_heard_before_it():
    start, order = fddcsi.DeviceTime(5, 0.0), []
    top, block, listener = gr.top_block(), fddcsi.gain_estimator(LINK), MessageBlock("listener")
    # One port keeps the order in which the two outputs were published.
    listener.on_message("all", lambda message: order.append(pmt.is_u8vector(pmt.cdr(message))))
    for port in ("messages", "clock"):
        top.msg_connect(block, port, listener, "all")
    for number, (meta, heard) in enumerate(planned(range(3))[1]):
        post_pdu(block, "bursts", meta | {"rx_time": start.after(number)}, heard)
        post(block, "clock", to_pmt({"rx_time": start.after(number + 0.5)}))
    with running(top):
        wait_until(lambda: len(order) == 6)
    assert order == [True, False] * 3


def test_wired_announcements_meet_their_pilots_in_any_order():
    plans, heard, announcements = planned(range(4), "wired")
    _, _, [stale] = planned([0], "wired", channel=lambda _: uplink(0)[:, ::-1])
    steps = [("announcements", *stale), ("bursts", *heard[0]), ("announcements", *announcements[2])]
    steps += [("bursts", *heard[1]), ("bursts", *heard[2]), ("bursts", *heard[3])]
    steps += [("announcements", *announcements[0]), ("announcements", *announcements[3])]
    reports = run_in_order(fddcsi.gain_estimator(LINK, feedback="wired"), "reports", steps, 3)
    steps = [("plans", *plan) for plan in plans] + [("reports", *report) for report in reports]
    assert_right(drive(fddcsi.reconstructor(LINK), None, steps, {"csi": 3})[0], [0, 2, 3])


@pytest.mark.parametrize("level", [0, 1])
def test_zeros_and_noise_give_no_paths_and_the_loop_carries_on(level):
    def channel(number):
        empty = level * noise(np.random.default_rng(1), LINK.uplink.shape)
        return uplink(number) if number else empty

    plans, heard, _ = planned([0, 1], channel=channel)
    steps = [("plans", *plan) for plan in plans] + [("messages", *m) for m in reported(heard)]
    first, second = run_in_order(fddcsi.reconstructor(LINK), "csi", steps, 2)
    assert len(first[0]["delay"]) == 0
    assert not first[1].any()
    assert_right([second], [1])


def test_plans_that_get_no_report_do_not_pile_up():
    [(meta, announcement)], _, _ = planned([0])
    block, top, collector = fddcsi.reconstructor(LINK), gr.top_block(), Collector()
    top.msg_connect(block, "csi", collector, "pdus")
    with running(top):
        for number in range(300):
            post_pdu(block, "plans", meta | {"pdu_num": number}, announcement)
            if number % 100 == 99:
                wait_until_taken(block, "plans")
        wait_for_count(block, "unanswered", 300 - 256)


def test_in_overload_nomp_keeps_the_newest_sounding():
    block = fddcsi.nomp(LINK, backlog=3)
    for number in range(40):
        post_pdu(block, "pdus", {"pdu_num": number}, uplink(number))
    ([(meta, _)],) = drive(block, "pdus", [], {"pdus": 1})
    assert (meta["pdu_num"], block.counters()["overrun"]) == (39, 39)


@pytest.mark.parametrize("long_search", [0, 0.5e-3], ids=["on other threads", "wherever is faster"])
def test_lossless_nomp_keeps_every_sounding_in_order_past_a_bad_one(long_search, monkeypatch):
    monkeypatch.setattr("gnuradio.fddcsi.blocks.nomp._LONG_SEARCH", long_search)
    block = fddcsi.nomp(LINK, lossless=True)
    for number in range(200):
        post_pdu(
            block, "pdus", {"pdu_num": number}, uplink(number) * (np.nan if number == 9 else 1)
        )
    (results,) = drive(block, "pdus", [], {"pdus": 199})
    assert [meta["pdu_num"] for meta, _ in results] == [n for n in range(200) if n != 9]
    assert block.counters()["invalid"] == 1


def test_tracking_keeps_each_paths_id_when_the_order_of_strength_changes():
    def sounding(number):
        gains = [1 - 0.05 * number, 0.5 + 0.05 * number, 0.3]
        channel = response(LINK.uplink, DELAY, ANGLE, gains)
        return {}, channel + noise(np.random.default_rng(number), channel.shape, 0.01)

    block = fddcsi.nomp(LINK, tracking=True)
    (results,) = drive(block, "pdus", [sounding(n) for n in range(10)], {"pdus": 10})
    assert len({tuple(meta["path_id"][np.argsort(meta["delay"])]) for meta, _ in results}) == 1
    assert results[0][0]["path_id"][0] != results[-1][0]["path_id"][0]


def test_bad_options_are_refused_at_once():
    with pytest.raises(ValueError, match="pilot_type"):
        fddcsi.pilot_planner(LINK, pilot_type=3)
    with pytest.raises(ValueError, match="wired"):
        fddcsi.gain_estimator(LINK, feedback="wire")


def test_no_setter_raises_and_a_bad_value_changes_nothing():
    ([paths],) = drive(fddcsi.nomp(LINK), "pdus", [({"pdu_num": 0}, uplink(0))], {"pdus": 1})

    def announcement(block):
        return drive(block, "paths", [paths], {"plans": 1})[0][0][1].tobytes()

    block = fddcsi.pilot_planner(LINK, feedback_bits=0)
    assert announcement(block) == announcement(fddcsi.pilot_planner(LINK))
    block = fddcsi.pilot_planner(LINK)
    block.set_feedback_bits(8)
    block.set_comb(6.0)
    for bad in (-1, 2.5 + 100, float("nan"), "many", [1], 2**70):
        for setter in (block.set_pilot_type, block.set_comb, block.set_feedback_bits):
            setter(bad)
    assert announcement(block) == announcement(fddcsi.pilot_planner(LINK, feedback_bits=16, comb=6))
    assert block.counters()["refused"] == 19


@pytest.mark.parametrize("polarisations", [1, 2])
def test_a_paths_pdu_keeps_elevations_and_polarisations(polarisations):
    link = make_link(antennas=None, array=f"2x2x{polarisations}")
    gain = np.array([[1, 2j], [3, 4j], [5, 6j]])[:, :polarisations].squeeze()
    paths = fddcsi.Paths(link=link, delay=DELAY, angle=ANGLE, elevation=[0.3, 0, -1], gain=gain)
    meta, data = fddcsi.read_pdu(fddcsi.make_pdu(paths_meta(paths) | {"key": gain}, gain))
    for gains in (data, meta["key"]):
        again = read_paths(link, meta, gains)
        assert np.array_equal(again.elevation, paths.elevation) and np.array_equal(again.gain, gain)
