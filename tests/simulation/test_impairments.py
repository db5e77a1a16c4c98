"""Each thing that is wrong with a realistic radio, on its own."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio.fddcsi.blocks.pdu import from_pmt
from gnuradio.fddcsi.simulation import FixedScene, Impairments, fdd_channel
from support.flowgraphs import running, wait_until
from support.stand_ins import Bench, demodulate, ofdm_burst, sent_at, short_link

LINK = short_link()
DIRECT = FixedScene([0], [0], [1])
SYMBOL = LINK.fft_size + LINK.cyclic_prefix


def run(soundings, snr_db=60, link=LINK, seed=1, **impairments):
    channel = fdd_channel(link, snr_db, Impairments(**impairments), DIRECT, seed, patience=60)
    return Bench(link, channel).run_for(soundings)


def heard(end, turnarounds=1):
    """The numbers of the soundings, or with 2 turnarounds the answers, that an end noticed."""
    times = np.array(end.heard) / LINK.sample_rate - turnarounds * LINK.turnaround
    return np.rint(times / LINK.sounding_period).astype(int).tolist()


def test_receive_tags_have_gr_uhds_types_on_every_channel():
    bench = run(1, unknown_start=True)
    starts = []
    for end, carrier in (bench.station, 3.5e9), (bench.user, 3.8e9):
        for (tags,) in end.tags:
            time = tags["rx_time"]
            assert pmt.is_tuple(time)
            assert pmt.is_uint64(pmt.tuple_ref(time, 0)) and pmt.is_real(pmt.tuple_ref(time, 1))
            assert pmt.is_real(tags["rx_rate"]) and pmt.to_double(tags["rx_rate"]) == 38.4e6
            assert pmt.is_real(tags["rx_freq"]) and pmt.to_double(tags["rx_freq"]) == carrier
        starts.append(from_pmt(time).seconds)
    assert min(starts) > 1.5e9 and starts[0] != starts[1]
    assert heard(bench.user, 2)[0] == 0


def test_one_oscillator_drives_carrier_and_sampling():
    bench = run(41, seed=2, clock_ppm=2)
    samples = bench.station.samples()
    first, last = (demodulate(LINK, samples, sent_at(LINK, n))[:, 0] for n in (0, 40))
    turn = np.vdot(first, demodulate(LINK, samples, sent_at(LINK, 0), symbol=2)[:, 0])
    by_carrier = np.angle(turn) / (2 * np.pi * SYMBOL / LINK.sample_rate) / LINK.uplink_carrier
    slope = np.polyfit(LINK.uplink.offsets, np.unwrap(np.angle(last / first)), 1)[0]
    by_sampling = slope / (2 * np.pi) / (40 * LINK.sounding_period)
    assert 0.3e-6 < abs(by_carrier) <= 4e-6
    assert by_sampling == pytest.approx(by_carrier, rel=0.03)

    answer = bench.station.heard[0] + sent_at(LINK, 0)
    one, two = (demodulate(LINK, bench.user.samples(), answer, symbol) for symbol in (1, 2))
    offset = np.angle(np.vdot(one, two)) / (2 * np.pi * SYMBOL / LINK.sample_rate)
    assert offset == pytest.approx(-by_carrier * LINK.downlink_carrier, rel=0.03)


def test_a_coerced_rate_shows_in_the_tag_and_in_the_samples():
    bench = run(10, coerced_rate=38.46e6)
    assert pmt.to_double(bench.station.tags[0][0]["rx_rate"]) == 38.46e6
    assert bench.station.heard[8] == pytest.approx(sent_at(LINK, 8) * 38.46 / 38.4, abs=8)


def test_dc_offset_is_always_there_and_lo_leakage_during_bursts():
    quiet, burst = np.s_[:, :7000], np.s_[:, sent_at(LINK, 0) + 16 : sent_at(LINK, 0) + 40]
    samples = run(1, dc_offset_dbfs=-40).station.samples()
    assert np.abs(samples[quiet].mean(axis=1)) == pytest.approx([0.01] * 4, rel=0.01)
    samples = run(1, snr_db=100, lo_leakage_dbfs=-40).station.samples()
    assert np.abs(samples[quiet]).max() < 1e-4
    assert np.abs(samples[burst].mean(axis=1)) == pytest.approx([0.01] * 4, rel=0.02)


def test_converters_round_to_16_bits_and_clip():
    bench = run(2, link=short_link(backoff_db=0), converter_bits=16)
    steps = bench.station.samples().view(np.float32).astype(float) * 32767
    assert np.abs(steps - np.rint(steps)).max() < 0.01
    assert bench.channel.counters()["user_tx_clipped"] > 100
    bench = run(1, snr_db=-30, converter_bits=16)
    assert np.abs(bench.station.samples().view(np.float32)).max() == 1
    assert bench.channel.counters()["station_rx_clipped"] > 100


@pytest.mark.parametrize("snr_db", [-10, 40])
def test_receivers_do_not_clip_even_on_a_matched_beam(snr_db):
    link = short_link(antennas=32)
    radio = replace(Impairments.realistic(), chain_phase=0, chain_delay=0, fault_interval=None)
    bench = Bench(link, fdd_channel(link, snr_db, radio, DIRECT, patience=60))
    bench.station.steer(np.ones(32) / np.sqrt(32))
    counters = bench.run_for(3).channel.counters()
    assert counters["station_bursts"] >= 3
    assert not [name for name in counters if "clipped" in name]


def test_dead_chains_carry_no_signal():
    bench = run(1, dead_rx=(2,), dead_tx=(0,))
    uplink = demodulate(LINK, bench.station.samples(), sent_at(LINK, 0))
    assert np.abs(uplink).mean(axis=0) == pytest.approx([1, 1, 0, 1], abs=0.01)
    assert np.abs(bench.truth.pdus[0][1]).mean(axis=0) == pytest.approx([0, 1, 1, 1])


def test_a_retune_changes_the_phases_of_both_directions():
    bench = run(4, retunes=(2,))
    samples = bench.station.samples()
    uplink = [demodulate(LINK, samples, sent_at(LINK, n)).mean(axis=0) for n in range(4)]
    downlink = [truth.mean(axis=0) for _, truth in bench.truth.pdus[:4]]
    for phases in uplink, downlink:
        assert np.allclose(phases[:2], 1, atol=0.01) and np.allclose(
            phases[2], phases[3], atol=0.01
        )
        assert np.allclose(np.abs(phases[2]), 1, atol=0.01) and abs(phases[2].mean()) < 0.95


def test_an_overflow_drops_samples_retags_every_channel_and_is_reported_rarely():
    bench = run(6, faults={1: "station_overflow", 3: "station_overflow", 4: "user_overflow"})
    lost = np.isnan(bench.station.samples()[0])
    assert lost.sum() == 2 * np.ceil(1.7 * SYMBOL) and lost[sent_at(LINK, 1) + SYMBOL]
    assert [len(tags) for tags in bench.station.tags + bench.user.tags] == [3, 3, 3, 3, 2]
    assert np.allclose(demodulate(LINK, bench.station.samples(), sent_at(LINK, 5)), 1, atol=0.01)
    (report,) = bench.station.reports.values("overflows")
    assert pmt.is_uint64(report) and pmt.to_uint64(report) == 1
    counters = bench.channel.counters()
    assert (counters["station_overflow"], counters["user_overflow"]) == (2, 1)
    assert counters["station_late"] == 2  # the stand-in answers even a cut sounding


@pytest.mark.parametrize("end", ["station", "user"])
def test_an_overflow_of_several_periods_stalls_nothing(end):
    bench = run(12, faults={1: f"{end}_overflow"}, overflow_symbols=4.1 * 9600 / SYMBOL)
    assert {0, 9, 10, 11} <= set(heard(bench.user, 2))
    assert not [name for name in bench.channel.counters() if "timeouts" in name]


def test_late_and_underflowed_bursts_are_lost_and_reported_as_gr_uhd_does():
    bench = run(6, faults={1: "user_late", 2: "station_late", 4: "station_underflow"})
    assert heard(bench.station)[:5] == [0, 2, 3, 4, 5]
    assert heard(bench.user, 2)[:4] == [0, 3, 4, 5]
    cut = bench.user.samples()[0, bench.user.heard[2] + SYMBOL :][: 2 * SYMBOL]
    assert np.abs(cut).max() < 0.01
    assert bench.user.reports.events()[:3] == ["burst_ack", "time_error", "burst_ack"]
    events = Counter(bench.station.reports.events())
    assert (events["time_error"], events["underflow"]) == (4, 4)  # one for each channel

    late = bench.user.reports.messages[1]
    assert pmt.symbol_to_string(pmt.car(late)) == "uhd_async_msg"
    assert pmt.is_uint64(bench.user.reports.values("channel")[1])
    time = bench.user.reports.values("time_spec")[1]
    assert pmt.is_integer(pmt.car(time)) and pmt.to_double(pmt.cdr(time)) == pytest.approx(470e-6)


def test_a_late_burst_gives_an_error_for_each_packet_stamped_when_it_came():
    bench = Bench(LINK, fdd_channel(LINK, 60, Impairments(host_delay=300e-6), DIRECT, patience=60))
    bench.user._burst = ofdm_burst(LINK, symbols=8)  # 4736 samples
    with running(bench):
        wait_until(lambda: len(bench.user.reports.messages) >= 4)
    assert bench.user.reports.events()[:4] == ["time_error"] * 4
    times = [pmt.to_double(pmt.cdr(time)) for time in bench.user.reports.values("time_spec")[:4]]
    assert times == pytest.approx(300e-6 + np.array([0, 1996, 3992, 9600]) / LINK.sample_rate)
    assert bench.station.heard == []


def test_a_time_off_the_grid_is_late():
    link = short_link(sounding_period=9601 / 38.4e6)
    bench = Bench(link, fdd_channel(link, 60, Impairments(time_grid=4), DIRECT, patience=60))
    bench.user.grid = 1
    with running(bench):
        wait_until(lambda: len(bench.user.reports.messages) >= 8)
    assert bench.user.reports.events()[:8] == ["burst_ack", *["time_error"] * 3] * 2


def test_default_faults_all_occur_in_200_soundings_and_cost_about_2_percent():
    radio = Impairments.realistic()
    costs = []
    for seed in range(40):
        faults = list(filter(None, (radio.fault_at(seed, n) for n in range(37, 237))))
        assert {fault.split("_")[1] for fault in faults} == {"overflow", "late", "underflow"}
        costs.append(sum(1 + (fault in ("user_late", "station_overflow")) for fault in faults))
    assert max(costs) <= 6 and np.mean(costs) == pytest.approx(4, abs=0.5)


def test_a_misspelt_fault_names_the_nearest():
    with pytest.raises(ValueError, match="station_overflow"):
        Impairments(faults={3: "station_overflows"})
