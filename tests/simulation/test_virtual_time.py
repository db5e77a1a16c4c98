"""Simulated time waits for the ends, but not for ever."""

import gc
import time
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.fddcsi.blocks.pdu import DeviceTime, to_pmt
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import FixedScene, Impairments, fdd_channel
from gnuradio.fddcsi.simulation.propagation import Filters
from support.flowgraphs import Collector, post, run_to_end, running, wait_for_count, wait_until
from support.stand_ins import Bench, demodulate, ofdm_burst, sent_at, short_link

LINK = short_link()
PERIOD = 9600
DIRECT = FixedScene([0], [0], [1])


@pytest.mark.parametrize("turnaround", [80e-6, 250e-6, 1300e-6])
def test_samples_do_not_depend_on_the_ends_speed_or_the_schedulers_cuts(turnaround):
    link = short_link(turnaround=turnaround)
    radio = replace(Impairments.realistic(), fault_interval=3)
    quick = Bench(link, fdd_channel(link, 40, radio, seed=5, patience=60)).run_for(20)
    slow = Bench(link, fdd_channel(link, 40, radio, seed=5, patience=60), dawdle=0.01)
    slow.set_max_noutput_items(1237)
    slow.run_for(20)
    assert len(quick.user.heard) >= 12
    for one, other in (quick.station, slow.station), (quick.user, slow.user):
        span = np.s_[:, : sent_at(link, 20)]
        assert np.array_equal(one.samples()[span], other.samples()[span], equal_nan=True)


def test_each_answer_goes_through_its_own_soundings_channel_when_many_are_in_flight():
    link = short_link(turnaround=1300e-6)
    bench = Bench(link, fdd_channel(link, 100, patience=60)).run_for(12)
    samples = bench.user.samples()
    for (_, truth), start in zip(bench.truth.pdus[:12], bench.station.heard, strict=False):
        heard = demodulate(link, samples, start + sent_at(link, 0))
        assert nmse_db(heard, truth @ bench.station.weights[:, None]) < -50


@pytest.mark.parametrize("name", ["station", "user"])
def test_time_runs_on_without_a_silent_end_and_waits_again_when_it_is_back(name):
    bench = Bench(LINK, fdd_channel(LINK, 60, scene=DIRECT, patience=0.5), keep=False)
    end = getattr(bench, name)
    end.silent = True
    with running(bench):
        wait_until(lambda: bench.user.position > 100 * PERIOD)
        assert bench.channel.counters()[f"{name}_timeouts"] == 3
        assert bench.user.heard == []
        end.silent, end.dawdle = False, 0.01
        wait_until(lambda: len(bench.user.heard) >= 20)
    assert np.diff(bench.user.heard[10:20]).tolist() == [PERIOD] * 9


def test_a_burst_whose_time_has_passed_is_discarded():
    bench = Bench(LINK, fdd_channel(LINK, 60, scene=DIRECT, patience=0.05))
    bench.user.silent = True
    with running(bench):
        wait_until(lambda: bench.station.position > 3 * PERIOD)
        bench.user.talker.send(ofdm_burst(LINK), tx_time=DeviceTime(0, 300e-6), pdu_num=0)
        wait_until(bench.user.reports.events)
    assert bench.user.reports.events() == ["time_error"]
    assert bench.channel.counters()["user_late"] == 1


@pytest.mark.parametrize(
    ("tags", "named"),
    [
        ({"packet_len": pmt.from_uint64(1856)}, "packet_len must be a PMT long, not the uint64"),
        ({"packet_len": 1 << 40}, "packet_len must be from"),
        ({"tx_time": pmt.cons(pmt.from_uint64(0), pmt.from_double(0.1))}, "tx_time must be a PMT"),
        ({"tx_time": pmt.make_tuple(to_pmt(0.0), to_pmt(0.1))}, "tx_time must be a PMT tuple"),
        ({"pdu_num": 1.0}, "pdu_num must be a PMT long, not the real"),
    ],
)
def test_a_tag_of_the_wrong_type_costs_its_burst_and_is_named(tags, named, caplog):
    bench = Bench(LINK, fdd_channel(LINK, 60, scene=DIRECT, patience=60))
    bench.user.talker.send(ofdm_burst(LINK), **tags)
    bench.run_for(2)
    assert bench.channel.counters()["invalid"] == 1 and named in caplog.text
    assert bench.station.heard[:2] == pytest.approx([sent_at(LINK, 0), sent_at(LINK, 1)], abs=8)


def test_untimed_and_unnumbered_bursts_take_the_next_slots():
    bench = Bench(LINK, fdd_channel(LINK, 100, patience=60))
    bench.user.silent = True
    for _ in range(8):
        bench.user.talker.send(ofdm_burst(LINK))
    bench.run_for(3)
    for number, (meta, _) in enumerate(bench.truth.pdus[:3]):
        heard = demodulate(LINK, bench.station.samples(), sent_at(LINK, number))
        assert meta["pdu_num"] == number
        assert nmse_db(heard, meta["uplink"].reshape(heard.shape)) < -50


def test_an_untimed_burst_after_a_timed_one_is_late_as_in_gr_uhd():
    bench = Bench(LINK, fdd_channel(LINK, 60, scene=DIRECT, patience=60))
    bench.user.silent = True
    bench.user.talker.send(ofdm_burst(LINK), tx_time=DeviceTime(0, LINK.turnaround))
    bench.user.talker.send(ofdm_burst(LINK))
    with running(bench):
        wait_until(lambda: len(bench.user.reports.messages) == 2)
    assert bench.user.reports.events() == ["burst_ack", "time_error"]


def stream_through(channel, user_source, station_sources, count):
    """Runs stock blocks to completion. Returns what the user and the station received."""
    top = gr.top_block()
    truth = Collector()
    top.msg_connect(channel, "truth", truth, "pdus")
    sinks = [blocks.vector_sink_c() for _ in range(1 + len(station_sources))]
    for port, source in enumerate([user_source, *station_sources]):
        top.connect(source, (channel, port))
        top.connect((channel, port), blocks.head(gr.sizeof_gr_complex, count), sinks[port])
    top.run()
    received = np.array([sink.data() for sink in sinks])
    return received[:1], received[1:], truth.pdus


def test_continuous_streams_get_a_new_channel_each_period():
    weights = np.array([0.5, 0.5j, -0.5, 0.5])
    frames = [np.pad(row, (0, PERIOD - len(row))) for row in ofdm_burst(LINK, [1, *weights])]
    user, *station = (blocks.vector_source_c(frame, repeat=True) for frame in frames)
    channel = fdd_channel(LINK, 100, patience=60)
    at_user, at_station, truths = stream_through(channel, user, station, 8 * PERIOD)
    for number, (meta, truth) in enumerate(truths[:5]):
        uplink = demodulate(LINK, at_station, sent_at(LINK, number))
        downlink = demodulate(LINK, at_user, sent_at(LINK, number) + sent_at(LINK, 0))
        assert nmse_db(uplink, meta["uplink"].reshape(truth.shape)) < -50
        assert nmse_db(downlink, truth @ weights[:, None]) < -50
    assert len(truths) >= 5


def test_a_stream_is_seamless_and_a_receive_only_station_holds_nothing_up():
    tone = np.exp(2j * np.pi * 0.21 * np.arange(5 * PERIOD + 100)) / 10
    station = [blocks.null_source(gr.sizeof_gr_complex) for _ in range(4)]
    channel = fdd_channel(LINK, 100, scene=FixedScene([10.5 / 38.4e6], [0], [1]), patience=60)
    _, heard, _ = stream_through(channel, blocks.vector_source_c(tone), station, 30 * PERIOD)
    time = np.arange(300, len(tone) - 50)
    expected = np.exp(2j * np.pi * 0.21 * (time - 10.5)) / 10
    assert np.abs(heard[:, sent_at(LINK, 0) + time] - expected).max() < 1e-4
    assert not [name for name in channel.counters() if "timeouts" in name]


def test_one_source_may_feed_both_ends():
    link = short_link(sounding_period=1e-3)
    source, channel = blocks.null_source(gr.sizeof_gr_complex), fdd_channel(link, patience=60)
    stream_through(channel, source, [source] * 4, 200000)
    assert not [name for name in channel.counters() if "timeouts" in name]


@pytest.mark.parametrize("command", [to_pmt({"stop": True}), pmt.cons(to_pmt("stop"), pmt.PMT_T)])
def test_the_stop_command_ends_the_flowgraph_even_while_time_is_waiting(command):
    bench = Bench(LINK, fdd_channel(LINK, patience=1e6))
    bench.station.silent = True
    commander = Collector()
    commander.message_port_register_out(pmt.intern("out"))
    commander.on_message("in", lambda message: commander.message_port_pub(to_pmt("out"), message))
    bench.msg_connect(commander, "out", bench.channel, "command")
    bench.msg_connect(bench.channel, "truth", commander, "pdus")
    bench.start()
    post(commander, "in", to_pmt({"gain": 3.0}))
    post(commander, "in", to_pmt(7))
    bench.truth.wait_for(2)
    post(commander, "in", command)
    bench.wait()
    assert bench.channel.counters()["soundings"] == 2


def test_a_receiver_that_runs_out_of_memory_ends_the_flowgraph(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(Filters, "spread", fail)
    bench = Bench(LINK, fdd_channel(LINK, 60, patience=60), keep=False)
    run_to_end(bench)
    assert bench.channel.counters()["out_of_memory"] == 1


def test_a_discarded_channel_gives_its_stream_buffers_back():
    def buffers():
        gc.collect()
        return gr.buffer_ncurrently_allocated()

    before = buffers()
    Bench(LINK, fdd_channel(LINK, 60), keep=False).run_for(1)
    assert buffers() <= before


def test_pace_is_an_upper_limit():
    bench = Bench(LINK, fdd_channel(LINK, 60, pace=20), keep=False)
    began = time.monotonic()
    with running(bench):
        wait_for_count(bench.channel, "station_bursts", 10)
    assert time.monotonic() - began > 0.4
