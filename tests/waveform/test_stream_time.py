"""The pilot extractor as a block: tags, times, its clock and its listeners."""

import subprocess
import sys
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import DeviceTime
from gnuradio.fddcsi.waveform import pilot_extractor, uplink_burst
from support.air import extract, make_tag, noise_for, pad
from support.flowgraphs import running, wait_for_count, wait_until
from support.links import make_link

EPOCH = DeviceTime(1_800_000_000, 0.9999)
PERIOD = 10_000  # samples
LINK = make_link(antennas=1, sounding_period=PERIOD / 38.4e6)


def soundings(count):
    bursts = [uplink_burst(LINK, number) for number in range(count)]
    return np.concatenate([pad(burst, 0, PERIOD - len(burst)) for burst in bursts])


def at(sample):
    return EPOCH.after(sample / LINK.sample_rate)


def samples_since_epoch(times):
    return pytest.approx([when.since(EPOCH) * LINK.sample_rate for when in times], abs=1e-4)


def starts(heard):
    return samples_since_epoch(meta["rx_time"] for meta, _ in heard.pdus)


def test_a_tag_that_agrees_costs_nothing():
    tags = [make_tag(offset, "rx_time", at(offset)) for offset in (0, 2000, 14000)]
    heard = extract(LINK, "uplink", soundings(3), [*tags, make_tag(0, "rx_rate", 38.4e6)])
    assert starts(heard) == [0, PERIOD, 2 * PERIOD]
    assert samples_since_epoch(heard.ticks) == [0, PERIOD, 2 * PERIOD]
    assert heard.counters == {"bursts": 3}


def test_an_overflow_costs_the_burst_that_it_cuts_and_the_next_is_timed_exactly():
    cut, resumed = PERIOD + 3000, 3 * PERIOD + 7777
    stream = np.delete(soundings(5), np.s_[cut:resumed])
    tags = [make_tag(0, "rx_time", EPOCH), make_tag(cut, "rx_time", at(resumed))]
    heard = extract(LINK, "uplink", stream, tags)

    assert [meta["pdu_num"] for meta, _ in heard.pdus] == [0, 4]
    assert starts(heard) == [0, 4 * PERIOD]
    assert samples_since_epoch(heard.ticks) == [0, PERIOD, 3 * PERIOD, 4 * PERIOD]
    assert heard.counters == {"bursts": 2, "overflows": 1, "cut": 1}


@pytest.mark.parametrize("chunk", [None, 1996])
def test_a_stream_that_is_skimmed_keeps_bursts_off_schedule_and_their_times(chunk):
    link = make_link(antennas=4, sounding_period=LINK.sounding_period)  # fast enough to be skimmed
    places, cut, missing = [30_000, 61_234, 68_001, 120_777], 100_000, 5555
    stream = noise_for(link, "uplink", 20, np.random.default_rng(2), (4, 130_000))
    for number, place in enumerate(places):
        burst = uplink_burst(link, number)
        stream[:, place : place + len(burst)] += burst
    tags = [make_tag(0, "rx_time", EPOCH), make_tag(cut, "rx_time", at(cut + missing))]
    heard = extract(link, "uplink", stream, tags, chunk)
    assert starts(heard) == [*places[:3], places[3] + missing]
    assert heard.counters == {"bursts": 4, "overflows": 1}


def test_the_clock_starts_again_when_time_goes_back():
    tags = [make_tag(0, "rx_time", at(10**7)), make_tag(15_000, "rx_time", EPOCH)]
    heard = extract(LINK, "uplink", np.zeros(25_001), tags)
    assert samples_since_epoch(heard.ticks) == [10**7, 10**7 + PERIOD, 0, PERIOD]


def test_a_coerced_rate_is_named_and_used_for_time(capfd):
    heard = extract(LINK, "uplink", soundings(2), [make_tag(0, "rx_rate", 40e6)])
    assert heard.counters == {"bursts": 2, "wrong_rate": 1}
    assert heard.pdus[1][0]["rx_time"].fraction == pytest.approx(PERIOD / 40e6)
    assert "40000000 samples/s but the link needs 38400000" in capfd.readouterr().err


def test_malformed_tags_are_ignored():
    values = [1.5, "noon", DeviceTime(2**64 - 1, 0.0), DeviceTime(1, np.nan), pmt.make_tuple()]
    tags = [make_tag(100 * index, "rx_time", value) for index, value in enumerate(values)]
    tags += [make_tag(600, "rx_rate", rate) for rate in ("fast", 0.0, -1.0, np.nan, np.inf)]
    heard = extract(LINK, "uplink", soundings(2), tags)
    assert heard.counters == {"bursts": 2, "invalid": 5, "wrong_rate": 5}
    assert len(heard.ticks) == 2


def test_the_scheduler_changes_no_bit():
    stream = soundings(3)
    stream = stream + noise_for(LINK, "uplink", 5, np.random.default_rng(1), stream.shape)
    tags = [make_tag(0, "rx_time", EPOCH), make_tag(18_000, "rx_time", at(19_000))]
    whole, pieces = (extract(LINK, "uplink", stream, tags, chunk) for chunk in (None, 37))
    assert len(whole.pdus) == 3
    assert whole.ticks == pieces.ticks
    for (meta, h), (other_meta, other_h) in zip(whole.pdus, pieces.pdus, strict=True):
        assert meta == other_meta
        assert np.array_equal(h, other_h)


def test_only_samples_that_stop_at_full_scale_count_as_clipped():
    loud = 12 * soundings(1)
    clipped = np.clip(loud.real, -1, 1) + 1j * np.clip(loud.imag, -1, 1)
    heard = extract(LINK, "uplink", np.concatenate([soundings(1), clipped, loud]))
    assert [meta["clipped"] for meta, _ in heard.pdus] == [False, True, False]


class Gate(MessageBlock):
    """Takes no PDU until it is opened."""

    def __init__(self):
        super().__init__("gate")
        self.is_open = threading.Event()
        self.on_pdu("pdus", self._pass, backlog=None)

    def _pass(self, meta, data):
        self.is_open.wait()
        self.tally.count("passed")


def test_a_lossless_extractor_waits_for_its_listener():
    top, extractor, gate = gr.top_block(), pilot_extractor(LINK, lossless=True), Gate()
    source = blocks.vector_source_c(soundings(1), True)
    top.connect(source, extractor)
    top.msg_connect(extractor, "pdus", gate, "pdus")
    backlogs = []

    def has_passed_enough():
        backlogs.append(gate.nmsgs(pmt.intern("pdus")))
        return gate.counters()["passed"] > 100

    with running(top):
        wait_for_count(extractor, "bursts", 16)
        opener = threading.Timer(0.1, gate.is_open.set)
        opener.start()
        wait_until(has_passed_enough)
    assert max(backlogs) == 16


def test_gnu_radios_log_can_be_sent_to_stderr():
    script = "from gnuradio import fddcsi, gr\n"
    script += "fddcsi.waveform.log_to_stderr(); gr.logger('a').error('oh')"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("", "a :error: oh\n")


def test_a_delayed_clock_comes_later_in_the_stream_but_bears_the_same_times():
    link = make_link(antennas=1)
    silence = np.zeros(round(3.5 * link.sounding_period * link.sample_rate))
    prompt = extract(link, "downlink", silence).ticks
    assert len(prompt) == 4
    delay = 0.6 * link.sounding_period
    assert extract(link, "downlink", silence, clock_delay=delay).ticks == prompt[:3]
