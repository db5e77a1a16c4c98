"""The samples that come out of the channel, against the model's formula."""

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import aligned_nmse_db, nmse_db
from gnuradio.fddcsi.simulation import (
    ClusterScene,
    FixedScene,
    Impairments,
    MovingScene,
    fdd_channel,
)
from gnuradio.fddcsi.simulation.propagation import resample
from support.arrays import ARRAYS
from support.flowgraphs import running, wait_until
from support.physics import response
from support.stand_ins import Bench, demodulate, sent_at, short_link


def measure(bench, sounding):
    """The uplink channel and the beamformed downlink one, from the samples."""
    link = bench.user.link
    answer = bench.station.heard[sounding] + round(link.turnaround * link.sample_rate)
    uplink = demodulate(link, bench.station.samples(), sent_at(link, sounding))
    return uplink, demodulate(link, bench.user.samples(), answer)


@pytest.mark.parametrize(
    ("antennas", "subcarriers"), [(1, 300), (4, 1200), (7, 401), (32, 300), (256, 100)]
)
def test_both_directions_follow_the_formula_and_the_truth(antennas, subcarriers):
    link = short_link(antennas=antennas, subcarriers=subcarriers, cyclic_prefix=64)
    bench = Bench(link, fdd_channel(link, snr_db=120, seed=2)).run_for(3)
    for sounding, (meta, truth) in enumerate(bench.truth.pdus[:3]):
        assert meta["pdu_num"] == sounding
        uplink = response(link.uplink, meta["delay"], meta["angle"], meta["uplink_gain"])
        downlink = response(link.downlink, meta["delay"], meta["angle"], meta["downlink_gain"])
        at_station, at_user = measure(bench, sounding)
        assert nmse_db(at_station, uplink) < -55
        assert nmse_db(at_user, downlink @ bench.station.weights[:, None]) < -55
        assert nmse_db(truth, downlink) < -80
        assert nmse_db(meta["uplink"].reshape(uplink.shape), uplink) < -80


@pytest.mark.parametrize("name", ["two polarisations", "cloud"])
def test_any_array_follows_the_formula(name):
    link, scene = short_link(antennas=None, array=ARRAYS[name]), ClusterScene(speed=0, rays=2)
    bench = Bench(link, fdd_channel(link, 120, scene=scene, seed=2)).run_for(1)
    paths, (meta, truth) = scene.draw(link, 2, 0), bench.truth.pdus[0]
    uplink, downlink = (
        response(band, paths.delay, paths.angle, gain, elevation=paths.elevation)
        for band, gain in ((link.uplink, paths.uplink_gain), (link.downlink, paths.downlink_gain))
    )
    at_station, at_user = measure(bench, 0)
    assert nmse_db(at_station, uplink) < -55
    assert nmse_db(at_user, downlink @ bench.station.weights[:, None]) < -55
    assert nmse_db(truth, downlink) < -80
    assert np.array_equal(meta["elevation"], paths.elevation) and paths.elevation.std() > 0.05


def test_the_snr_is_per_tone_on_each_soundings_channel_power():
    link = short_link(subcarriers=1200)
    scene = FixedScene([20e-9, 300e-9], [0.2, -0.7], [2, 1j], [0.7, -3])
    bench = Bench(link, fdd_channel(link, snr_db=45, scene=scene)).run_for(2)
    meta, truth = bench.truth.pdus[1]
    at_station, at_user = measure(bench, 1)
    assert nmse_db(at_station, meta["uplink"].reshape(truth.shape)) == pytest.approx(-45, abs=0.3)
    noise = np.mean(np.abs(at_user[:, 0] - truth @ bench.station.weights) ** 2)
    assert 10 * np.log10(np.mean(np.abs(truth) ** 2) / noise) == pytest.approx(45, abs=0.5)

    start = sent_at(link, 1)
    silence = bench.station.samples()[:, start - 8000 : start - 1000]
    covariance = silence @ silence.conj().T / silence.shape[1]
    expected = np.mean(np.abs(meta["uplink"]) ** 2) * 10 ** (-(15 + 45) / 10) * 2048 / 1200
    assert np.allclose(covariance / expected, np.eye(4), atol=0.06)


def test_the_truth_is_what_the_user_sees_through_the_chains():
    link = short_link()
    radio = Impairments(chain_gain_db=2, chain_phase=np.pi, chain_delay=0.5, roll_off_db=1)
    bench = Bench(link, fdd_channel(link, 100, radio)).run_for(2)
    meta, truth = bench.truth.pdus[1]
    at_station, at_user = measure(bench, 1)
    assert nmse_db(at_user, truth @ bench.station.weights[:, None]) < -55

    air = response(link.downlink, meta["delay"], meta["angle"], meta["downlink_gain"])
    transmit, receive = truth / air, at_station / meta["uplink"].reshape(air.shape)
    assert aligned_nmse_db(transmit, np.ones(air.shape)) > -10
    assert aligned_nmse_db(transmit, receive) > -10
    edge_loss = 20 * np.log10(np.abs(transmit[150] / transmit[0]))
    assert edge_loss == pytest.approx([2] * 4, abs=0.4)  # the station's chain and the user's
    assert np.ptp(edge_loss) > 0.01


@pytest.mark.parametrize("step", [1 + 4e-6, 1 - 3e-4, 1.0016])
def test_resampling_lands_on_the_continuous_signal(step):
    link = short_link()
    frequency = np.array([-0.29, -0.1, 0.02, 0.28])

    def signal(time):
        return np.exp(2j * np.pi * np.outer(time, frequency)).sum(axis=1)

    sent = signal(np.arange(40000)).astype(np.complex64)
    first, heard = resample(sent, 1000.37, step, link.uplink, link.sample_rate)
    expected = signal((first + np.arange(len(heard)) - 1000.37) / step)
    assert np.abs(heard - expected)[300:-300].max() < 1e-3


def test_cables_and_controls_act_from_the_sounding_that_they_name():
    link = short_link()
    channel = fdd_channel(link, 60, scene=MovingScene(speed=0))
    bench = Bench(link, channel, keep=False)
    changes = [
        channel.connect_splitter,
        lambda: channel.connect_reference(0.4),
        channel.connect_antennas,
        lambda: channel.set_user_angle(0.25),
        channel.retune,
    ]
    with running(bench):
        original = bench.truth.wait_for(1)[0]
        numbers = []
        for change in changes:
            numbers.append(change())
            wait_until(lambda: len(bench.truth.pdus) > numbers[-1])
    splitter, reference, antennas, turned, retuned = (bench.truth.pdus[n] for n in numbers)
    assert np.allclose(splitter[1], 1)
    assert nmse_db(reference[1], response(link.downlink, [0], [0.4], [1])) < -80
    assert np.array_equal(antennas[1], original[1])
    assert np.array_equal(bench.truth.pdus[numbers[3] - 1][1], original[1])
    assert np.allclose(turned[0]["angle"], original[0]["angle"] + 0.25)
    phases = retuned[1] / turned[1]
    assert np.allclose(phases, phases[0] / np.abs(phases[0]), atol=1e-3)
    assert abs(phases[0].mean()) < 0.95


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radio": "realistc"}, "'realistic'"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"seed": -1}, "seed"),
        ({"scene": "moving"}, "scene"),
        ({"scene": FixedScene([100], [0], [1])}, "delays"),
        ({"radio": Impairments(dead_rx=(4,))}, "dead antenna"),
        ({"pace": 0}, "pace"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        fdd_channel(short_link(), **options)
