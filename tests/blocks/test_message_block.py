import numpy as np
import pmt
import pytest
from gnuradio import gr
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import DeviceTime, make_pdu, read_pdu
from support.flowgraphs import Collector, post, post_pdu, run_to_end, running


class Relay(MessageBlock):
    def __init__(self, backlog):
        super().__init__("relay", outputs=("pdus",))
        self.on_pdu("pdus", lambda meta, data: self.publish("pdus", meta, data), backlog)


def relay_graph(backlog):
    top, relay, collector = gr.top_block(), Relay(backlog), Collector()
    top.msg_connect(relay, "pdus", collector, "pdus")
    return top, relay, collector


def test_metadata_is_an_ordinary_pmt_dict():
    meta = {"count": np.int64(3), "level": np.float32(0.5), "on": np.True_, "own": pmt.PMT_NIL}
    entries = pmt.car(make_pdu(meta, b""))
    assert pmt.is_dict(entries)
    assert pmt.to_python(entries) == {"count": 3, "level": 0.5, "on": True, "own": None}


@pytest.mark.parametrize("meta", [{"a": None}, {"a": 1j}, {"a": 2**70}, {1: 1}, {"a": [1]}])
def test_what_a_pdu_cannot_hold_is_named(meta):
    with pytest.raises((TypeError, ValueError), match="PDU"):
        make_pdu(meta, b"")


def test_a_pdu_keeps_its_values_and_shape():
    meta = {"n": 3, "x": 0.5, "ok": True, "name": "a", "bytes": b"\0\1"}
    meta["rx_time"] = DeviceTime(1_800_000_000, 0.25)
    data = np.arange(24).reshape(2, 3, 4) * 1j
    read_meta, read_data = read_pdu(make_pdu(meta, data))
    assert read_meta == meta
    assert np.array_equal(read_data, data)


def test_the_newest_wins_once_the_backlog_is_passed():
    top, relay, collector = relay_graph(backlog=4)
    for number in range(50):
        post_pdu(relay, "pdus", {"pdu_num": number}, b"")
    with running(top):
        assert [meta["pdu_num"] for meta, _ in collector.wait_for(1)] == [49]
    assert relay.counters()["overrun"] == 49


def test_bad_messages_are_counted_and_logged_once(caplog):
    top, relay, collector = relay_graph(backlog=None)
    for _ in range(100):
        post(relay, "pdus", pmt.intern("nonsense"))
    post_pdu(relay, "pdus", {}, b"good")
    with running(top):
        assert collector.wait_for(1)[0][1].tobytes() == b"good"
    assert relay.counters()["invalid"] == 100
    assert 1 <= caplog.text.count("not a PDU") < 10


def test_done_does_not_overtake_waiting_messages():
    top, relay, collector = relay_graph(backlog=None)
    post(relay, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    for number in range(30):
        post_pdu(relay, "pdus", {"pdu_num": number}, b"")
    run_to_end(top)
    assert [meta["pdu_num"] for meta, _ in collector.pdus] == list(range(30))
