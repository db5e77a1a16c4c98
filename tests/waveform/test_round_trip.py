"""Bursts through NumPy channels: what the extractor reports against what was applied."""

import numpy as np
import pytest
from gnuradio.fddcsi.core import limits
from gnuradio.fddcsi.waveform import burst_samples, downlink_burst, uplink_burst
from support.air import (
    Multipath,
    error_db,
    extract,
    gaussian,
    noise_for,
    pad,
    resample,
    shift_frequency,
    start_of,
)
from support.links import make_link

LTE = {"subcarriers": 1200, "subcarrier_spacing": 15e3}
LINKS = {
    "paper": {"subcarriers": 1200},
    "2048x15k": LTE,
    "1024x30k": {"subcarriers": 600, "subcarrier_spacing": 30e3},
    "128 tones": {"subcarriers": 128},
    "64 tones": {"subcarriers": 64, "antennas": 1},
    "13 tones": {"subcarriers": 13, "antennas": 2, "fft_size": 32, "cyclic_prefix": 16},
    "odd": {"subcarriers": 211, "antennas": 3, "fft_size": 375, "cyclic_prefix": 41},
    "masks": {
        "subcarriers": 600,
        "uplink_mask": np.arange(600) // 100 % 3 != 1,
        "downlink_mask": np.arange(600) > 380,
    },
    "combs": {
        "subcarriers": 2400,
        "antennas": 2,
        "uplink_mask": np.arange(2400) % 2 == 1,
        "downlink_mask": np.arange(2400) % 3 == 0,
    },
    "narrow downlink": {"subcarriers": 600, "downlink_subcarriers": 150},
    "256 antennas": {"subcarriers": 200, "antennas": 256},
}


def random_beams(rng, link, symbols):
    weights = gaussian(rng, symbols, *link.downlink.shape)
    return weights / np.linalg.norm(weights, axis=2, keepdims=True)


def first_antenna(link):
    return np.eye(link.antennas)[0]


def limit_db(link):
    """Without noise, what is left is the ringing of fractional delays beyond a short prefix."""
    return -85 if link.cyclic_prefix >= 128 else -53


def expected_pilots(link, channel, weights, timing):
    return np.einsum("km,skm->sk", channel.response(link, "downlink", timing), weights)


@pytest.mark.parametrize("changes", LINKS.values(), ids=LINKS)
def test_uplink_gives_the_channel_and_the_messages(changes):
    link, rng = make_link(**changes), np.random.default_rng(1)
    channel = Multipath.draw(rng, link.antennas, link.cyclic_prefix / 4)
    messages = [rng.bytes(40), rng.bytes(1)]
    burst = uplink_burst(link, 2**32 - 1, messages)
    heard = extract(link, "uplink", channel.spread_out(pad(burst, 777, 500)))

    ((meta, h),) = heard.pdus
    assert (meta["pdu_num"], heard.messages) == (2**32 - 1, messages)
    timing = start_of(link, meta) - 777
    assert -1 <= timing <= link.cyclic_prefix / 4 + 1
    assert error_db(h, channel.response(link, "uplink", timing)) < limit_db(link)
    assert not h[~link.on_air().uplink_mask].any()


@pytest.mark.parametrize("changes", LINKS.values(), ids=LINKS)
def test_downlink_gives_the_beamformed_pilots_and_the_message(changes):
    link, rng = make_link(**changes), np.random.default_rng(2)
    channel = Multipath.draw(rng, link.antennas, link.cyclic_prefix / 4)
    weights, message = random_beams(rng, link, 3), rng.bytes(30)
    burst = downlink_burst(link, weights, first_antenna(link), 7, message)
    assert burst.shape == (link.antennas, burst_samples(link, "downlink", 3, 30))
    heard = extract(link, "downlink", channel.gather(pad(burst, 100, 500)))

    ((meta, pilots),) = heard.pdus
    assert (meta["pdu_num"], meta["message"]) == (7, message)
    truth = expected_pilots(link, channel, weights, start_of(link, meta) - 100)
    assert error_db(pilots, truth) < limit_db(link)


@pytest.mark.parametrize("subcarriers", [64, 1200])
@pytest.mark.parametrize("symbols", [0, 1, 16, 17])
def test_a_burst_needs_no_sample_before_or_after_it(subcarriers, symbols):
    link = make_link(subcarriers=subcarriers, antennas=1)
    burst = downlink_burst(link, np.ones((symbols, subcarriers, 1)), [1])
    heard = extract(link, "downlink", np.tile(burst, 3))

    assert [start_of(link, meta) for meta, _ in heard.pdus] == [0, burst.size, 2 * burst.size]
    for meta, pilots in heard.pdus:
        assert meta["message"] == b""
        assert pilots.shape == (symbols, subcarriers)
        assert all(error_db(symbol, link.on_air().downlink_mask) < -120 for symbol in pilots)


@pytest.mark.parametrize("snr_db", [0, 15, 40])
def test_snr_and_noise_variance_are_those_applied(snr_db):
    link, rng = make_link(**LTE), np.random.default_rng(3)
    streams = np.tile(pad(uplink_burst(link), 3000, 0), (4, 1))
    streams = 0.1 * (streams + noise_for(link, "uplink", snr_db, rng, streams.shape))
    ((meta, h),) = extract(link, "uplink", streams).pdus

    assert meta["snr_db"] == pytest.approx(snr_db, abs=0.4)
    assert meta["noise_variance"] == pytest.approx(0.01 * 10 ** (-snr_db / 10), rel=0.06)
    error = h[link.on_air().uplink_mask] - 0.1
    assert np.mean(np.abs(error) ** 2) == pytest.approx(meta["noise_variance"], rel=0.08)


@pytest.mark.parametrize("ppm", [-24, -10, -2.15, 0.3, 10, 24])
@pytest.mark.parametrize("subcarriers", [72, 1200])
def test_frequency_offsets_of_several_subcarriers_are_measured_and_removed(ppm, subcarriers):
    link, rng = make_link(**LTE | {"subcarriers": subcarriers}), np.random.default_rng(4)
    channel, offset = Multipath.draw(rng, 4, link.cyclic_prefix / 4), ppm * 3500
    streams = shift_frequency(link, channel.spread_out(pad(uplink_burst(link), 999, 300)), offset)
    streams += noise_for(link, "uplink", 45, rng, streams.shape)
    ((meta, h),) = extract(link, "uplink", streams).pdus

    assert meta["frequency_offset"] == pytest.approx(offset, abs=5)
    truth = channel.response(link, "uplink", start_of(link, meta) - 999)
    assert error_db(h * np.exp(1j * np.angle(np.vdot(h, truth))), truth) < -40


@pytest.mark.parametrize(("symbols", "ppm", "subcarriers"), [(260, 10, 600), (300, -20, 128)])
def test_long_bursts_stay_coherent_under_frequency_and_sampling_offset(symbols, ppm, subcarriers):
    link = make_link(subcarriers=subcarriers, subcarrier_spacing=30e3, antennas=2)
    rng = np.random.default_rng(5)
    channel = Multipath.draw(rng, 2, link.cyclic_prefix / 2)
    weights = random_beams(rng, link, symbols)
    burst = downlink_burst(link, weights, first_antenna(link), message=rng.bytes(100))
    stream = resample(channel.gather(pad(burst, 500, 500)), ppm)
    stream = shift_frequency(link, stream, -ppm * 3800)
    stream += noise_for(link, "downlink", 45, rng, stream.shape)
    ((meta, pilots),) = extract(link, "downlink", stream).pdus

    truth = expected_pilots(link, channel, weights, start_of(link, meta) - 500)
    usable = link.on_air().downlink_mask
    offsets = link.downlink.offsets
    angles = np.unwrap(np.angle(np.sum(pilots * truth.conj(), axis=0)[usable]))
    common = np.exp(1j * np.polyval(np.polyfit(offsets[usable], angles, 1), offsets))
    assert max(map(error_db, pilots, truth * common)) < -40


@pytest.mark.parametrize("echoes", [(-200, 30), (-20, 220), (-120, 120)])
def test_paths_before_and_after_the_strongest_stay_inside_the_prefix(echoes):
    link, rng = make_link(**LTE), np.random.default_rng(6)
    gains = np.exp(2j * np.pi * rng.random((3, 4))) * [[1], [0.5], [0.3]]
    channel = Multipath(np.array([0, *echoes]), gains)
    streams = channel.spread_out(pad(uplink_burst(link), 1000, 500))
    streams += noise_for(link, "uplink", 50, rng, streams.shape)
    ((meta, h),) = extract(link, "uplink", streams).pdus

    assert start_of(link, meta) == 1000
    assert error_db(h, channel.response(link, "uplink")) < -48


def test_an_uplink_burst_with_a_report_is_shorter_than_half_a_millisecond():
    for changes in (LTE, LINKS["1024x30k"]):
        assert burst_samples(make_link(**changes), "uplink", 1, 200) < 30.72e6 * 0.5e-3


def test_large_weights_are_backed_off_together_and_restored():
    link, rng = make_link(), np.random.default_rng(7)
    weights = 30 * random_beams(rng, link, 2)
    burst = downlink_burst(link, weights, first_antenna(link))
    assert 0.8 < np.abs(burst).max() <= 0.9001
    ((_, pilots),) = extract(link, "downlink", burst.sum(axis=0)).pdus
    assert error_db(pilots, weights.sum(axis=2) * link.on_air().downlink_mask) < -120


def test_the_longest_message_arrives_under_offsets_and_noise():
    link, rng = make_link(subcarriers=600, antennas=1), np.random.default_rng(8)
    message = rng.bytes(limits.MAX_MESSAGE_BYTES)
    burst = downlink_burst(link, np.ones((1, 600, 1)), [1], message=message)
    stream = shift_frequency(link, resample(pad(burst[0], 100, 100), 10), -38e3)
    stream += noise_for(link, "downlink", 2, rng, stream.shape)
    ((meta, _),) = extract(link, "downlink", stream).pdus
    assert meta["message"] == message
