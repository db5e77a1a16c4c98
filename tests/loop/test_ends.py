"""The two ends on simulated radios, with the lab's cables changed while they run."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.ends.user import _clock_delay
from gnuradio.fddcsi.flowgraphs.simulated_loop import SimulatedLoop, with_short_period
from support.flowgraphs import Collector, post_pdu, run_to_end, running, wait_until
from support.links import make_link

LINK = with_short_period(make_link())
STEADY = replace(fddcsi.Impairments.realistic(), fault_interval=None)


def make_loop(link=LINK, **options):
    scores = []
    loop = SimulatedLoop(link, lambda meta, _: scores.append(meta), snr_db=20, **options)
    return loop, scores


def scores_from(scores, first, count=8):
    """Skips the soundings that were under way when something was changed."""
    wait_until(lambda: sum(meta["pdu_num"] >= first for meta in scores) >= count)
    return [meta for meta in scores if meta["pdu_num"] >= first][:count]


def median(scores, key):
    return np.median([meta[key] for meta in scores])


def test_calibration_in_the_run_mends_the_csi_and_a_retune_is_noticed():
    # A reference over the air would take in how the antennas differ in its one direction.
    radio = replace(STEADY, coupling_db=None, element_pattern_db=0)
    loop, scores = make_loop(radio=radio, seed=3, feedback_bits=256)
    loop.channel.connect_reference(0.4)
    with running(loop):
        calibration = loop.station.measure_chains(reference_angle=0.4, soundings=16)
        loop.station.set_calibration(calibration)
        assert calibration.changes(loop.station.measure_chains(0.4, 16)) == []
        good = scores_from(scores, loop.channel.connect_antennas())
        bad = scores_from(scores, loop.channel.retune())
        loop.channel.connect_splitter()
        changes = calibration.changes(loop.station.measure_chains(soundings=16))
    assert median(good, "downlink_nmse_db") < -32
    assert median(good, "model_mismatch") == 0
    assert median(bad, "downlink_nmse_db") > median(good, "downlink_nmse_db") + 15
    assert median(bad, "model_mismatch") == 1
    assert {change[:2] for change in changes} == {"RX", "TX"}


@pytest.mark.parametrize(
    ("dead", "name"), [({"dead_rx": (2,)}, "RX.*2"), ({"dead_tx": (0,)}, "TX.*0")]
)
def test_a_dead_channel_is_named_over_the_air(dead, name):
    loop, _ = make_loop(radio=replace(STEADY, **dead))
    loop.channel.connect_splitter()
    with running(loop), pytest.raises(ValueError, match=f"{name} is dead"):
        loop.station.measure_chains()


@pytest.mark.parametrize("users", [1, 2])
def test_self_calibration_mends_the_paths_and_one_direction_makes_their_angles_true(users):
    link = make_link(subcarriers=100, sounding_period=3e-3)
    scene = fddcsi.FixedScene([1e-7, 6e-7, 1.2e-6], [0.3, -0.5, 0.8], [1, 0.5j, -0.3])
    radio = fddcsi.Impairments(chain_phase=np.pi, chain_gain_db=1.5)
    loop, scores = make_loop(link, radio=radio, scene=scene, users=users, self_calibrate=True)
    with running(loop):
        wait_until(lambda: loop.station.self_calibration.converged and scores)
        assert scores[-1]["relative_angles"]
        loop.station.set_direction(0.3)
        wait_until(lambda: not scores[-1]["relative_angles"])
    assert scores[-1]["angle"][:3] == pytest.approx([0.3, -0.5, 0.8], abs=0.03)
    assert scores[-1]["downlink_nmse_db"] < -27 and loop.station.calibration.tx is not None


def test_calibration_without_a_user_times_out_with_the_cause():
    with pytest.raises(TimeoutError, match="no sounding was heard"):
        fddcsi.base_station(LINK).measure_chains(timeout=0.01)


@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        ("station_overflow", "station.pilot_extractor.overflows"),
        ("user_overflow", "user.pilot_extractor.overflows"),
        ("station_late", "station.pilot_generator.late"),
        ("user_late", "user.sounding_source.late"),
        ("station_underflow", "station.pilot_generator.underflows"),
        ("user_underflow", "user.sounding_source.underflows"),
    ],
)
def test_a_fault_is_counted_costs_few_soundings_and_gives_no_wrong_csi(fault, counter):
    loop, scores = make_loop(radio=fddcsi.Impairments(faults={4: fault}), soundings=12)
    run_to_end(loop)
    assert 9 <= len(scores) < 12
    assert max(meta["downlink_nmse_db"] for meta in scores) < -25
    assert loop.counters()[counter] == 1


@pytest.mark.parametrize("periods", [0.45, 3.4])
def test_the_turnaround_may_be_shorter_or_longer_than_the_period(periods):
    link = replace(LINK, turnaround=periods * LINK.sounding_period)
    loop, scores = make_loop(link, soundings=15)
    run_to_end(loop)
    assert [meta["pdu_num"] for meta in scores] == list(range(15))
    assert median(scores, "downlink_nmse_db") < -25


@pytest.mark.parametrize(("turnaround", "waits"), [(2e-3, False), (5e-3, True), (15e-3, True)])
def test_a_sounding_waits_for_pilots_that_begin_at_its_tick(turnaround, waits):
    link = make_link(sounding_period=10e-3, turnaround=turnaround)
    burst = fddcsi.burst_samples(link, "downlink", 32, 100) / link.sample_rate
    assert burst < _clock_delay(link) <= turnaround / 2 if waits else _clock_delay(link) == 0


def test_data_rides_behind_the_pilots():
    scene = fddcsi.FixedScene([1e-7], [0.0], [1.0])
    loop, _ = make_loop(scene=scene)
    collector = Collector()
    loop.msg_connect(loop.user, "data", collector, "pdus")
    signs = np.random.default_rng(0).choice([-1, 1], 300)
    symbols = np.stack([np.ones(300), signs])[:, :, None] * np.full(4, 0.5 + 0j)
    post_pdu(loop.station._planner, "data", {}, symbols)
    with running(loop):
        [(_, heard)] = collector.wait_for(1)
    used = LINK.on_air().downlink_mask
    assert np.array_equal(np.sign((heard[1] * heard[0].conj()).real)[used], signs[used])
    assert np.mean(abs(heard[:, used]) ** 2) == pytest.approx(4, rel=0.1)


def test_simulated_time_waits_for_whoever_listens_to_the_truth():
    loop, scores = make_loop(soundings=30)
    listener, leads = MessageBlock("slow_listener"), []

    def take(meta, _):
        if meta["pdu_num"] == 0:  # it stays stuck until the channel has lost patience once
            wait_until(lambda: loop.channel.counters()["stalled"] or len(scores) == 30)
        leads.append(loop.channel.counters()["soundings"] - meta["pdu_num"])

    listener.on_pdu("truth", take)
    loop.msg_connect(loop.channel, "truth", listener, "truth")
    run_to_end(loop)
    assert len(scores) == 30 <= len(leads)
    assert max(leads) <= 21
