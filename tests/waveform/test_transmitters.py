"""The sounding source and the pilot generator: tags, times, queues and bad input."""

import time
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.fddcsi.blocks.pdu import DeviceTime, from_pmt, make_pdu, to_pmt
from gnuradio.fddcsi.waveform import (
    burst_samples,
    downlink_burst,
    pilot_extractor,
    pilot_generator,
    sounding_source,
    uplink_burst,
)
from support.air import extract, gaussian, start_of
from support.flowgraphs import post, post_pdu, running, wait_for_count, wait_until
from support.links import make_link

EPOCH = DeviceTime(1_800_000_001, 0.999_5)


class Bench:
    """A transmitter with a sink on each stream."""

    def __init__(self, block):
        self.block, self.top = block, gr.top_block()
        streams = block.output_signature().max_streams()
        self.sinks = [blocks.vector_sink_c() for _ in range(streams)]
        for stream, sink in enumerate(self.sinks):
            self.top.connect((block, stream), sink)

    def run_to_end(self):
        """Tells the block that upstream is done, behind all that has been posted."""
        post(self.block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        self.top.run()
        return self.samples()

    def samples(self):
        return np.array([sink.data() for sink in self.sinks], np.complex64)

    def tags(self, key):
        tags = self.sinks[0].tags()
        return {tag.offset: from_pmt(tag.value) for tag in tags if str(tag.key) == key}


def request(link, number=0, symbols=1, **keys):
    weights = gaussian(np.random.default_rng(number), symbols, *link.downlink.shape) / 3
    meta = {"pdu_num": number, "control_weights": np.full(link.antennas, 0.5 + 0j), **keys}
    return meta, weights


def exact_samples(link, when):
    return (when.seconds + Fraction(when.fraction)) * Fraction(link.sample_rate)


def uhd_report(*events, channel=0, fraction=0.5):
    codes = pmt.PMT_NIL
    for event in events:
        codes = pmt.list_add(codes, pmt.intern(event))
    when = pmt.cons(pmt.from_long(5), pmt.from_double(fraction))
    fields = {"time_spec": when, "event_code": codes, "channel": pmt.from_uint64(channel)}
    return pmt.cons(pmt.intern("uhd_async_msg"), to_pmt(fields))


def test_a_lone_burst_comes_out_whole_with_the_tags_that_gr_uhd_reads():
    link = make_link(subcarriers=1200)
    bench = Bench(pilot_generator(link))
    meta, weights = request(link, 2**32 - 1, 20, tx_time=EPOCH, message=b"plan")
    expected = downlink_burst(link, weights, meta["control_weights"], 2**32 - 1, b"plan")
    with running(bench.top):
        post_pdu(bench.block, "pdus", meta, weights)
        wait_until(lambda: all(len(sink.data()) == expected.shape[1] for sink in bench.sinks))

    assert np.array_equal(bench.samples(), expected)
    assert bench.tags("packet_len") == {0: expected.shape[1]}
    assert bench.tags("pdu_num") == {0: 2**32 - 1}
    assert bench.tags("tx_time")[0].since(EPOCH) == pytest.approx(0, abs=1e-12)
    values = {str(tag.key): tag.value for tag in bench.sinks[0].tags()}
    assert pmt.is_integer(values["packet_len"])
    assert not any(sink.tags() for sink in bench.sinks[1:])


@pytest.mark.parametrize("grid", [1, 4, 7, 1000])
def test_times_are_rounded_up_to_the_grid_at_unix_times(grid):
    link, rng = make_link(), np.random.default_rng(grid)
    bench = Bench(pilot_generator(link, time_grid=grid))
    asked = [EPOCH.after(index + rng.random() / 2) for index in range(20)]
    for when in asked:
        post_pdu(bench.block, "pdus", *request(link, tx_time=when))
    bench.run_to_end()

    for when, sent in zip(asked, bench.tags("tx_time").values(), strict=True):
        tick = round(exact_samples(link, sent))
        assert abs(exact_samples(link, sent) - tick) < 1e-4
        assert tick % grid == 0
        assert -1e-3 < tick - exact_samples(link, when) < grid
        assert 0 <= sent.fraction < 1


def test_overlapping_and_stale_bursts_are_dropped_but_a_reset_clock_is_followed():
    link = make_link()
    length = burst_samples(link, "downlink") / link.sample_rate
    times = [EPOCH.after(offset) for offset in (0, length / 2, length, -5, 1)]
    times += [DeviceTime(0, 0.1 * step) for step in range(1, 5)]
    bench = Bench(pilot_generator(link))
    for number, when in enumerate(times):
        post_pdu(bench.block, "pdus", *request(link, number, tx_time=when))
    bench.run_to_end()

    assert list(bench.tags("pdu_num").values()) == [0, 2, 4, 7, 8]
    assert bench.block.counters() == {"bursts": 5, "overlapping": 4, "clock_resets": 1}


def test_the_queue_of_bursts_is_bounded_and_keeps_the_newest():
    link = make_link(antennas=1)
    bench = Bench(pilot_generator(link))
    for number in range(100):
        post_pdu(bench.block, "pdus", *request(link, number, symbols=0))
    bench.run_to_end()
    assert list(bench.tags("pdu_num").values()) == list(range(36, 100))
    assert bench.block.counters()["overrun"] == 36
    assert not bench.tags("tx_time")


def test_values_on_masked_tones_are_ignored_and_those_tones_stay_empty():
    mask = np.arange(300) % 50 > 9
    link = make_link(antennas=1, downlink_mask=mask)
    weights = np.where(mask, 1, np.nan)[None, :, None]
    burst = downlink_burst(link, weights, [1])[0]
    ends = np.flatnonzero(burst)[-1] + 1 - np.arange(3) * (link.fft_size + link.cyclic_prefix)
    symbols = np.array([burst[end - link.fft_size : end] for end in ends])
    tones = np.abs(np.fft.fft(symbols)[:, np.arange(300) - 150])

    level = link.fft_size * 10 ** (-link.backoff_db / 20) / np.sqrt(300)
    assert np.allclose(tones / level, link.on_air().downlink_mask, atol=1e-4)
    peak_db = 10 * np.log10(np.max(np.abs(symbols[1]) ** 2) / np.mean(np.abs(symbols[1]) ** 2))
    assert peak_db < 10


@pytest.mark.parametrize("backoff_db", [0, 6, 15])
def test_no_back_off_lets_a_burst_clip(backoff_db):
    link = make_link(backoff_db=backoff_db, antennas=1)
    burst = uplink_burst(link, 0, [bytes(500)])
    assert np.abs(burst).max() <= 0.9001
    ((_, h),) = extract(link, "uplink", burst).pdus
    assert np.allclose(h[:, 0], link.on_air().uplink_mask, atol=1e-2)


def test_a_timed_source_answers_each_tick_and_carries_the_messages_that_fit():
    link = make_link(antennas=1, sounding_period=0.5e-3)
    bench = Bench(sounding_source(link, first_number=2**32 - 1))
    messages = [bytes([index]) * 200 for index in range(5)]
    for message in [*messages, bytes(8000)]:
        post_pdu(bench.block, "messages", {}, message)
    ticks = [EPOCH.after(index * link.sounding_period) for index in range(4)]
    for tick in ticks:
        post(bench.block, "clock", to_pmt({"rx_time": tick}))
    heard = extract(link, "uplink", bench.run_to_end())

    assert [meta["pdu_num"] for meta, _ in heard.pdus] == [2**32 - 1, 0, 1, 2]
    assert heard.messages == messages
    assert bench.block.counters() == {"bursts": 4, "messages": 5, "oversize": 1}
    for sent, tick in zip(bench.tags("tx_time").values(), ticks, strict=True):
        assert sent.since(tick) == pytest.approx(link.turnaround, abs=1e-12)
    assert max(bench.tags("packet_len").values()) <= link.sounding_period * link.sample_rate


def test_a_user_is_named_in_its_bursts_and_keeps_within_its_turn():
    link = make_link(antennas=1)
    room = burst_samples(link, "uplink", 1, 100)
    senders = set()
    for sender in (7, None, None, None):
        source = sounding_source(link, user=9, sender=sender, turn_length=room / link.sample_rate)
        for message in (b"a" * 100, b"b" * 200, b"c" * 100):
            post_pdu(source, "messages", {}, message)
        post(source, "clock", to_pmt({"rx_time": EPOCH}))
        stream = Bench(source).run_to_end()
        assert stream.size == room
        assert source.counters() == {"bursts": 1, "messages": 1, "oversize": 1}
        ((meta, _),) = extract(link, "uplink", stream).pdus
        assert meta["user"] == 9
        senders.add(meta["sender"])
    assert 7 in senders
    assert len(senders) >= 3


def test_the_generator_takes_a_message_for_each_user():
    link = make_link()
    bench, (_, weights) = Bench(pilot_generator(link)), request(link)
    meta = {"pdu_num": 3, "users": 12, "message": b"all"}
    for messages in ({"0": b"a", "11": b"b"}, {"12": b"c"}, {"eleven": b"d"}):
        post_pdu(bench.block, "pdus", meta | {"messages": messages}, weights)
    expected = downlink_burst(link, weights, None, 3, b"all", 12, {0: b"a", 11: b"b"})
    assert np.array_equal(bench.run_to_end(), expected)
    assert bench.block.counters() == {"bursts": 1, "invalid": 2}


def test_an_untimed_source_keeps_a_period_that_is_no_whole_number_of_samples():
    link = make_link(antennas=1, sounding_period=10000.3 / 38.4e6)
    bench = Bench(sounding_source(link, timed=False, soundings=10))
    stream = bench.run_to_end()
    assert stream.shape == (1, 100003)
    starts = [start_of(link, meta) for meta, _ in extract(link, "uplink", stream).pdus]
    assert starts == [int(10000.3 * index + 0.5) for index in range(10)]
    assert not bench.tags("tx_time")


@pytest.mark.parametrize("make", [pilot_generator, sounding_source])
def test_late_bursts_and_underflows_are_counted_once_and_shown_on_stderr(make, capfd):
    bench = Bench(make(make_link()))
    for event in ("burst_ack", "time_error", "underflow", "underflow_in_packet", "seq_error"):
        for channel in range(4):
            post(bench.block, "async_msgs", uhd_report(event, channel=channel))
    post(bench.block, "async_msgs", uhd_report("time_error", fraction=0.6))
    bench.run_to_end()
    assert bench.block.counters() == {"late": 2, "underflows": 1, "sequence_errors": 1}
    stdout, stderr = capfd.readouterr()
    assert (stdout, stderr.count("\n")) == ("", 3)
    assert "too late" in stderr


@pytest.mark.parametrize("acknowledges", [False, True])
def test_a_late_burst_counts_once_however_many_packets_report_it(acknowledges):
    link = make_link(sounding_period=0.01)
    bench = Bench(pilot_generator(link))
    for number in range(8):
        post_pdu(bench.block, "pdus", *request(link, tx_time=DeviceTime(5, 0.01 * number)))
    length = burst_samples(link, "downlink") / link.sample_rate
    # A USRP stamps each report with its own time. Bursts 1 and 2 are late; then 4 to 6 together.
    late = [0.01 + 1e-5, 0.01 + 5e-4, 0.01 + 9e-3, 0.02, 0.02 + 1e-4, 0.0612, 0.0613, 0.0614]
    events = [(when, "time_error") for when in late]
    events += acknowledges * [(start + length, "burst_ack") for start in (0, 0.03, 0.07)]
    with running(bench.top):
        wait_for_count(bench.block, "bursts", 8)
        for when, event in [*sorted(events), (0.07, "seq_error")]:
            for channel in range(4):
                post(bench.block, "async_msgs", uhd_report(event, channel=channel, fraction=when))
        wait_for_count(bench.block, "sequence_errors", 1)
    assert bench.block.counters()["late"] == (5 if acknowledges else 3)


@pytest.mark.parametrize("make", [pilot_generator, sounding_source])
def test_an_idle_transmitter_does_not_spin_and_stops(make):
    bench = Bench(make(make_link()))
    with running(bench.top):
        post(bench.block, "async_msgs", uhd_report("time_error"))
        wait_for_count(bench.block, "late", 1)
        before = time.process_time()
        time.sleep(0.3)
        assert time.process_time() - before < 0.1


def test_a_source_ends_after_the_stream_that_clocks_it():
    link = make_link()
    bench, extractor = Bench(sounding_source(link)), pilot_extractor(link, "downlink")
    silence = blocks.vector_source_c(np.zeros(int(4.5 * link.sounding_period * link.sample_rate)))
    bench.top.connect(silence, extractor)
    bench.top.msg_connect(extractor, "clock", bench.block, "clock")
    bench.top.run()
    assert bench.samples().size == 5 * burst_samples(link, "uplink")


def junk(rng, depth=0):
    """A random PMT that is no valid input of any port."""
    circle = pmt.cons(pmt.PMT_T, pmt.PMT_NIL)
    makers = [
        lambda: pmt.PMT_T,
        lambda: pmt.intern("junk"),
        lambda: pmt.from_long(-int(rng.integers(1, 2**62))),
        lambda: pmt.from_double(np.nan),
        lambda: pmt.make_tuple(),
        lambda: pmt.make_tuple(pmt.from_uint64(2**64 - 1), pmt.from_double(0.5)),
        lambda: pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(np.inf)),
        lambda: pmt.make_tuple(pmt.from_double(1), pmt.from_double(0)),
        lambda: pmt.make_f32vector(int(rng.integers(9)), 0),
        lambda: pmt.make_u8vector(8193, 0),
        lambda: to_pmt(rng.integers(-(2**62), 2**62, rng.integers(5))),
        lambda: to_pmt(np.full(rng.integers(6), np.nan + 0j)),
        lambda: (pmt.set_cdr(circle, circle), circle)[1],
    ]
    if depth < 2:
        makers += 4 * [lambda: pmt.cons(junk(rng, depth + 1), junk(rng, depth + 1))]
    return makers[rng.integers(len(makers))]()


def spoilt_request(link, rng):
    meta, weights = request(link, tx_time=EPOCH, message=b"plan")
    meta["shape"] = np.array(weights.shape)
    flat = weights.ravel()
    match rng.integers(6):
        case 0:
            return junk(rng)
        case 1:
            return pmt.cons(to_pmt(meta), junk(rng))
        case 2:
            flat = flat[: rng.integers(flat.size)]
        case 3:
            flat[rng.integers(100)] = rng.choice([np.nan, np.inf, 1e30, 3e38])
        case 4:
            del meta[rng.choice(["shape", "pdu_num"])]
        case 5:
            meta[str(rng.choice(list(meta)))] = junk(rng)
    return pmt.cons(to_pmt(meta), to_pmt(flat))


def test_bad_requests_are_counted_drops():
    link, rng = make_link(), np.random.default_rng(10)
    bench = Bench(pilot_generator(link))
    for _ in range(250):
        post(bench.block, "pdus", spoilt_request(link, rng))
        post(bench.block, "async_msgs", junk(rng))
    post_pdu(bench.block, "pdus", *request(link))
    assert np.isfinite(bench.run_to_end()).all()
    assert bench.block.counters() == {"invalid": 500, "bursts": 1}


def test_bad_ticks_and_messages_are_counted_drops():
    link, rng = make_link(), np.random.default_rng(11)
    bench = Bench(sounding_source(link))
    for _ in range(100):
        post(bench.block, "clock", junk(rng))
        post(bench.block, "clock", to_pmt({"rx_time": junk(rng)}))
        post(bench.block, "messages", junk(rng))
        post(bench.block, "async_msgs", pmt.cons(pmt.intern("uhd_async_msg"), junk(rng)))
    post(bench.block, "messages", make_pdu({}, b""))
    post(bench.block, "clock", to_pmt({"rx_time": EPOCH}))
    bench.run_to_end()
    assert bench.block.counters() == {"invalid": 401, "bursts": 1}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"subcarriers": 12}, "at least 12 usable"),
        ({"cyclic_prefix": 0}, "cyclic_prefix"),
        ({"subcarriers": 16, "fft_size": 65536}, "too few"),
        ({"subcarriers": 4096, "fft_size": 65536, "antennas": 1024}, "at most 128 antennas"),
        ({"sounding_period": 1e-4}, "sounding_period"),
    ],
)
def test_links_that_cannot_work_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        sounding_source(make_link(**changes))
