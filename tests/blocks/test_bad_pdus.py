"""Whatever comes to a port is handled or counted, and the next good PDU still gets through."""

import functools

import numpy as np
import pytest
from gnuradio import fddcsi, gr
from support.bad_pdus import NOT_PDUS, spoil
from support.flowgraphs import Collector, post, post_pdu, running, wait_until
from support.message_loop import (
    ANGLE,
    DELAY,
    LINK,
    downlink,
    drive,
    planned,
    reported,
    uplink,
    wait_until_taken,
)


@functools.cache
def good_pdus(number):
    sounding = {"pdu_num": number}, uplink(number)
    ([paths],) = drive(fddcsi.nomp(LINK), "pdus", [sounding], {"pdus": 1})
    [plan], [burst], _ = planned([number])
    [message] = reported([burst])
    steps = [("plans", *plan), ("messages", *message)]
    ([csi],) = drive(fddcsi.reconstructor(LINK), None, steps, {"csi": 1})
    truth = {"pdu_num": number, "delay": np.array(DELAY), "angle": np.array(ANGLE)}
    truth |= {"uplink_gain": paths[1], "downlink_gain": paths[1], "uplink": uplink(number)}
    return {
        "pdus": sounding,
        "paths": paths,
        "data": ({}, np.ones((1, *LINK.downlink.shape), complex)),
        "bursts": burst,
        "announcements": ({}, plan[1]),
        "plans": plan,
        "messages": message,
        "reports": ({}, message[1][1:]),
        "csi": csi,
        "truth": (truth, downlink(number)),
    }


@pytest.mark.parametrize(
    ("name", "port", "good_ports", "output"),
    [
        ("nomp", "pdus", ["pdus"], "pdus"),
        ("pilot_planner", "paths", ["paths"], "bursts"),
        ("pilot_planner", "data", ["paths"], "bursts"),
        ("gain_estimator", "bursts", ["bursts"], "messages"),
        ("gain_estimator", "announcements", ["bursts"], "messages"),
        ("reconstructor", "plans", ["plans", "messages"], "csi"),
        ("reconstructor", "messages", ["plans", "messages"], "csi"),
        ("reconstructor", "reports", ["plans", "reports"], "csi"),
        ("csi_scorer", "truth", ["truth", "csi"], "scores"),
        ("csi_scorer", "csi", ["truth", "csi"], "scores"),
    ],
)
def test_bad_input_is_a_counted_drop(name, port, good_ports, output):
    rng = np.random.default_rng(0)
    block, top, collector = getattr(fddcsi, name)(LINK), gr.top_block(), Collector()
    top.msg_connect(block, output, collector, "pdus")
    partners = [other for other in good_ports if other != port and len(good_ports) > 1]

    def last_came_out():
        last_report = good_pdus(2)["messages"][1].tobytes()
        return any(
            np.array_equal(meta.get("pdu_num"), 2) or data.tobytes() == last_report
            for meta, data in list(collector.pdus)
        )

    with running(top):
        for message in NOT_PDUS:
            post(block, port, message)
        wait_until(lambda: block.counters()["invalid"] == len(NOT_PDUS))
        for _ in range(4):
            for _ in range(25):
                post_pdu(block, port, *spoil(rng, *good_pdus(1)[port]))
                for other in partners:
                    post_pdu(block, other, *good_pdus(1)[other])
            for waiting in (port, *partners):
                wait_until_taken(block, waiting)
        for good_port in good_ports:
            post_pdu(block, good_port, *good_pdus(2)[good_port])
        wait_until(last_came_out)
    assert all(np.isfinite(data).all() for _, data in collector.pdus)
