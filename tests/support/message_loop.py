"""Driving the loop's message blocks one at a time, with the air played by the test."""

import numpy as np
import pmt
from gnuradio import fddcsi, gr

from support.flowgraphs import Collector, post_pdu, running, wait_until
from support.links import make_link
from support.physics import noise, response

LINK = make_link()
DELAY, ANGLE = [40e-9, 300e-9, -150e-9], [0.1, -0.6, 0.8]


def uplink(number):
    rng = np.random.default_rng(number)
    channel = response(LINK.uplink, DELAY, ANGLE, [1, 0.7j, -0.5])
    return channel + noise(rng, channel.shape, 0.01)


def downlink(number):
    return response(LINK.downlink, DELAY, ANGLE, noise(np.random.default_rng([number, 1]), (3,)))


def drive(block, port, pdus, counts):
    """Posts (port, meta, data) or (meta, data) items, and returns what each output gave."""
    top, collectors = gr.top_block(), {name: Collector() for name in counts}
    for name, collector in collectors.items():
        top.msg_connect(block, name, collector, "pdus")
    with running(top):
        for item in pdus:
            post_pdu(block, *(item if port is None else (port, *item)))
        return [collectors[name].wait_for(count) for name, count in counts.items()]


def planned(numbers, feedback="air", channel=uplink):
    """The plans, the bursts as the user hears them, and the announcements for the wire."""
    time = fddcsi.DeviceTime(1_800_000_000, 0.9999)
    soundings = [({"pdu_num": number, "rx_time": time}, channel(number)) for number in numbers]
    count = len(soundings)
    (paths,) = drive(fddcsi.nomp(LINK), "pdus", soundings, {"pdus": count})
    counts = {"plans": count, "bursts": count, "announcements": count * (feedback == "wired")}
    planner = fddcsi.pilot_planner(LINK, feedback=feedback)
    plans, bursts, announcements = drive(planner, "paths", paths, counts)
    heard = [(meta, (weights * downlink(meta["pdu_num"])).sum(2)) for meta, weights in bursts]
    return plans, heard, announcements


def reported(heard):
    return drive(fddcsi.gain_estimator(LINK), "bursts", heard, {"messages": len(heard)})[0]


def assert_right(results, numbers):
    assert sorted(meta["pdu_num"] for meta, _ in results) == sorted(numbers)
    for meta, csi in results:
        assert fddcsi.nmse_db(csi, downlink(meta["pdu_num"])) < -25


def run_in_order(block, output, steps, count):
    """Like `drive`, but lets the block take each item before the next is posted."""
    top, collector = gr.top_block(), Collector()
    top.msg_connect(block, output, collector, "pdus")
    with running(top):
        for port, meta, data in steps:
            post_pdu(block, port, meta, data)
            wait_until_taken(block, port)
        return collector.wait_for(count)


def wait_until_taken(block, port):
    wait_until(lambda: block.nmsgs(pmt.intern(port)) == 0)
