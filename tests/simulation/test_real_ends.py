"""The real ends on the two simulated radios, joined by a socket."""

from dataclasses import replace

import numpy as np
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.core.metrics import aligned_nmse_db
from support.flowgraphs import Collector, running
from support.links import make_link


def flowgraph(end, radio, channels):
    top = gr.top_block()
    for channel in range(channels):
        top.connect((end, channel), (radio, channel), (end, channel))
    top.msg_connect(radio, "async_msgs", end, "async_msgs")
    return top


def test_the_loop_closes_across_the_socket_and_again_after_the_user_restarts():
    link = make_link(sounding_period=1.5e-3, turnaround=1.5e-3)
    calibrated = replace(
        fddcsi.Impairments.realistic(),
        chain_gain_db=0,
        chain_phase=0,
        chain_delay=0,
        roll_off_db=0,
        wifi_rate=0,
    )
    host = fddcsi.simulated_station_radio(link, "127.0.0.1:0", 20, calibrated, patience=60)
    station, csi, truth = fddcsi.base_station(link, time_grid=4), Collector(), Collector()
    top = flowgraph(station, host, link.antennas)
    top.msg_connect(station, "csi", csi, "pdus")
    top.msg_connect(host, "truth", truth, "pdus")
    with running(top):
        for first_number in 0, 100000:
            user = fddcsi.user_terminal(link, first_number=first_number, time_grid=4)
            guest = fddcsi.simulated_user_radio(link, host.address)
            with running(flowgraph(user, guest, 1)):
                csi.wait_for(len(csi.pdus) + 12)
    truths = {meta["pdu_num"]: channel for meta, channel in truth.pdus}
    errors = [aligned_nmse_db(channel, truths[meta["pdu_num"]]) for meta, channel in csi.pdus]
    assert {meta["pdu_num"] >= 100000 for meta, _ in csi.pdus} == {False, True}
    assert np.median(errors) < -24 and max(errors) < -18
    assert host.counters()["user_timeouts"] == host.counters()["station_timeouts"] == 0
