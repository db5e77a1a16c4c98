"""The antennas and the radios' analog faults, each against its definition."""

from dataclasses import fields, replace

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import FixedScene, Impairments, fdd_channel
from gnuradio.fddcsi.simulation.controls import Settings
from gnuradio.fddcsi.simulation.hardware import STATION, Hardware
from gnuradio.fddcsi.simulation.receiver import Stretch
from gnuradio.fddcsi.simulation.sampler import Sampler
from support.flowgraphs import running
from support.physics import SPEED_OF_LIGHT, response
from support.stand_ins import PADDING, Bench, demodulate, ofdm_burst, sent_at, short_link

LINK = short_link()
DIRECT = FixedScene([0], [0], [1])
BURST = ofdm_burst(LINK)[0]


def bench_with(link=LINK, scene=DIRECT, snr_db=100, **impairments):
    return Bench(link, fdd_channel(link, snr_db, Impairments(**impairments), scene, 1, patience=60))


def uplink(bench, sounding=0):
    return demodulate(bench.user.link, bench.station.samples(), sent_at(LINK, sounding))


def burst_at_station(bench, sounding=0):
    return bench.station.samples()[:, sent_at(LINK, sounding) :][:, : len(BURST)]


def power_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2, axis=-1))


def station_hardware(**impairments):
    return Hardware(LINK, Impairments(**impairments), 1, STATION, None)


def test_neighbours_of_one_polarisation_couple_in_both_directions_but_not_on_a_splitter():
    link = short_link(antennas=None, array="3x2x2")
    paths = [0], [0.5], [[1, 0.5j]]
    scene = FixedScene(*paths, elevation=[0.2])
    bench = bench_with(link, scene, coupling_db=-15).run_for(1)
    distance = np.linalg.norm(link.array.positions[:, None] - link.array.positions, axis=2)
    alike = np.equal.outer(link.array.polarisation, link.array.polarisation)
    neighbours = np.isclose(distance, link.element_spacing) & alike
    for band, heard in (link.uplink, uplink(bench)), (link.downlink, bench.truth.pdus[0][1]):
        lag = (band.carrier + band.offsets[:, None]) * link.element_spacing / SPEED_OF_LIGHT
        air = response(band, *paths, elevation=0.2)
        coupled = air - 1j * 10**-0.75 * np.exp(-2j * np.pi * lag) * (air @ neighbours)
        assert nmse_db(heard, coupled / np.sqrt(1 + 10**-1.5 * neighbours.sum() / 12)) < -60

    bench = bench_with(link, scene, coupling_db=-15, element_pattern_db=3)
    bench.channel.connect_splitter()
    assert np.allclose(uplink(bench.run_for(1)), 1, atol=1e-3)


def test_element_patterns_agree_at_broadside_and_lean_to_either_side():
    link, errors = short_link(antennas=16, subcarriers=100), []
    for angle in 0.0, 0.6, -0.6:
        bench = bench_with(link, FixedScene(0, angle, 1), element_pattern_db=0.5).run_for(1)
        errors.append(bench.truth.pdus[0][1][0] / response(link.downlink, [0], angle, 1)[0] - 1)
    assert abs(errors[0]).max() < 1e-5 and np.allclose(errors[1], -errors[2], atol=1e-4)
    at_endfire_db = 8.686 * errors[1].real / np.sin(0.6)
    assert 0.35 < abs(at_endfire_db).max() <= 0.5 and at_endfire_db.std() > 0.2


def test_chain_phases_drift_smoothly_at_the_given_rate():
    chains = station_hardware(chain_drift=0.002).rx
    times = np.arange(0, 3000, 5.0)
    phases = np.angle([chains.response(LINK.uplink, Settings(), time)[:, 0] for time in times])
    rates = np.diff(phases, axis=0) / 5
    assert not phases[0].any() and rates.std(axis=0) == pytest.approx([0.002] * 4, rel=0.05)
    assert np.diff(rates, axis=1).std(axis=0).min() > 0.002  # each has its own


def test_a_chain_jumps_or_dies_as_planned_or_when_told():
    bench = bench_with(rx_jumps={1: 2}, tx_jumps={2: 0})
    with running(bench):
        bench.truth.wait_for(3)
        told = bench.channel.set_chain_gain("tx", 3, 0)
        bench.truth.wait_for(told + 3)
    assert np.allclose(uplink(bench, 0), 1, atol=0.01)
    assert np.allclose(uplink(bench, 1), [1, 1, 1j, 1], atol=0.01)
    expected = {1: [1, 1, 1, 1], 2: [1j, 1, 1, 1], told - 1: [1j, 1, 1, 1], told: [1j, 1, 1, 0]}
    for sounding, gains in expected.items():
        assert np.allclose(bench.truth.pdus[sounding][1], gains, atol=1e-5)


def test_a_loose_chain_wobbles_and_a_noisy_one_has_20_db_more_noise():
    bench = bench_with(snr_db=60, loose_rx=(1,), noisy_rx=(3,)).run_for(40)
    phases = np.degrees(np.angle([uplink(bench, number).mean(axis=0) for number in range(40)]))
    assert phases.std(axis=0) == pytest.approx([0, 20, 0, 0], rel=0.25, abs=0.1)
    for noise in bench.station.samples()[:, :7000], (uplink(bench) - uplink(bench).mean(axis=0)).T:
        assert power_db(noise)[3] - power_db(noise)[0] == pytest.approx(20, abs=1)


def test_phase_noise_is_both_radios_common_to_all_antennas_and_slow():
    bench, clean = bench_with(phase_noise=0.02).run_for(30), bench_with().run_for(1)
    inside = np.s_[PADDING:-PADDING]
    heard = np.array([burst_at_station(bench, number)[:, inside] for number in range(30)])
    phase = np.angle(heard / burst_at_station(clean)[:, inside])
    assert phase.std() == pytest.approx(0.02 * np.sqrt(2), rel=0.08)
    assert np.std(phase[:, 0] - phase[:, 3]) < 0.001
    lag = round(LINK.sample_rate / (2 * np.pi * 100e3))
    assert np.mean(phase[..., lag:] * phase[..., :-lag]) / phase.var() == pytest.approx(
        0.37, abs=0.1
    )


def test_a_transmitter_is_within_5_percent_after_its_settling_time():
    heard = burst_at_station(bench_with(settling_time=30e-6).run_for(1))[0]
    clean = burst_at_station(bench_with().run_for(1))[0]
    for share, gain in (1 / 3, 1 - np.exp(-1)), (1, 0.95):
        near = round(share * 30e-6 * LINK.sample_rate) + np.arange(-20, 20)
        assert np.median(abs(heard[near] / clean[near])) == pytest.approx(gain, abs=0.01)


def test_iq_imbalance_mirrors_a_tone_in_the_transmitter_and_again_in_the_receiver():
    bench = bench_with(iq_image_db=-30)
    tone = 0.1 * np.exp(2j * np.pi * np.arange(2048) / 8)
    bench.user._burst = tone[None].astype("c8")
    spectrum = np.fft.fft(burst_at_station(bench.run_for(1))[:, 512:1536])
    images = spectrum[:, -128] / spectrum[:, 128]
    at_receiver = bench.channel._world.station.hardware.rx._image[:, 0]
    assert abs(at_receiver) == pytest.approx(10**-1.5)
    assert abs(images - at_receiver) == pytest.approx(10**-1.5, rel=0.01)


def test_an_amplifier_loses_1_db_at_its_compression_point_which_gain_brings_nearer():
    hardware = station_hardware(compression_dbfs=-6)
    samples = np.tile(np.array([1e-3, 10**-0.3 / 2 * 1j], "c8"), (4, 1))
    hardware.radiate(samples, 2.0, switches_on=True)
    assert samples[0] == pytest.approx([2e-3, 10**-0.35 * 1j], rel=1e-4)


def test_a_transmitter_raises_its_own_receivers_noise_while_it_sends():
    bench = bench_with(snr_db=60, tx_leakage_db=6).run_for(2)
    answer = bench.station.heard[0] + sent_at(LINK, 0)
    for end, start in (bench.user, sent_at(LINK, 0)), (bench.station, answer):
        before, during = (end.samples()[0, first:][:1600] for first in (start - 1600, start))
        assert power_db(during) - power_db(before) == pytest.approx(10 * np.log10(4.98), abs=0.5)


def test_wifi_packets_come_at_their_rate_level_and_width_and_never_stall_time():
    bench = bench_with(wifi_rate=1000, wifi_db=-30, snr_db=100)
    bench.user._burst = 0 * bench.user._burst
    samples = bench.run_for(16).station.samples()[:, :153600]  # 4 ms
    on_air = abs(samples[0]) > 3e-5
    assert on_air.mean() == pytest.approx(0.2, abs=0.002)
    assert power_db(samples[:, on_air]) == pytest.approx([-45] * 4, abs=0.2)
    packet = samples[0, on_air.argmax() :][:7680]
    spectrum = np.convolve(abs(np.fft.fft(packet)) ** 2, np.ones(40), "same")
    assert np.mean(spectrum > 0.2 * spectrum.mean()) * 38.4 == pytest.approx(16.6, abs=1.5)

    bench = bench_with(wifi_rate=2000, wifi_db=-40).run_for(12)
    assert 0 < bench.channel.counters()["station_late"] < bench.channel.counters()["station_bursts"]


def test_transmit_gain_moves_the_snr_and_receive_gain_moves_signal_and_noise():
    plain, changed = (bench_with(snr_db=40, converter_bits=24) for _ in range(2))
    changed.channel.set_gains("user", tx_db=-6)
    changed.channel.set_gains("station", rx_db=10, tx_db=-3)
    for bench in plain, changed:
        bench.run_for(1)
    level = power_db(burst_at_station(plain)[0, PADDING:-PADDING])
    assert level == pytest.approx(plain.channel.burst_level_dbfs, abs=0.2)
    assert power_db(burst_at_station(changed)[0, PADDING:-PADDING]) - level == pytest.approx(
        4, abs=0.02
    )
    quiet = [power_db(bench.station.samples()[0, :7000]) for bench in (plain, changed)]
    assert quiet[1] - quiet[0] == pytest.approx(10, abs=0.02)
    assert nmse_db(changed.truth.pdus[0][1], plain.truth.pdus[0][1] * 10**-0.15) < -80


def test_silence_is_the_same_once_it_is_kept_and_still_follows_the_gain():
    radio = Impairments(converter_bits=12, dc_offset_dbfs=-30)
    sampler = Sampler(Hardware(LINK, radio, 1, STATION, None), radio, 1)
    *steady, louder = (
        sampler.render(Stretch(turn * sampler.period + 5, 4000, 0.01, [], False), gain)[0]
        for turn, gain in enumerate([1, 1, 1, 1, 2])
    )
    assert np.shares_memory(steady[2], steady[3]) and np.array_equal(steady[0], steady[3])
    assert louder.std(axis=1) == pytest.approx([0.02] * 4, rel=0.05)


def test_every_fault_that_is_on_is_described():
    assert Impairments().describe() == []
    radio = replace(
        Impairments.realistic(), dead_rx=(1, 2), rx_jumps={7: 3}, faults={5: "user_late"}
    )
    phrases = radio.describe()
    on = [
        each.name
        for each in fields(radio)
        if getattr(radio, each.name) != getattr(Impairments(), each.name)
    ]
    assert len(phrases) == len(on)
    assert {
        "phase noise of 1° rms",
        "transmitters that take 60 µs to settle",
        "dead receive chains at antennas 1, 2",
        "receive chains that jump by 90°: antenna 3 at sounding 7",
        "single faults: user_late at sounding 5",
    } <= set(phrases)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"phase_noise": 1}, "phase_noise must be from 0 to 0.5"),
        ({"coupling_db": 15}, "coupling_db"),
        ({"rx_jumps": (3,)}, "rx_jumps must be a dict"),
        ({"tx_jumps": {3: 4}}, "antenna of a jump"),
        ({"noisy_rx": (9,)}, "faulty antenna"),
        ({"fault_kinds": "user_late"}, "fault_kinds must be a tuple"),
    ],
)
def test_a_bad_fault_is_named(fault, cause):
    with pytest.raises(ValueError, match=cause):
        bench_with(**fault)
