"""What real radios do to bursts: each is either harmless, or counted and shown in the PDU."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.waveform import (
    downlink_burst,
    max_frequency_offset,
    pilot_delays,
    uplink_burst,
)
from support.air import Multipath, error_db, extract, gaussian, noise_for, pad, shift_frequency
from support.links import make_link
from support.reference_burst import reference_burst

PRESET = {"subcarriers": 400, "subcarrier_spacing": 60e3}
LINK = make_link(**PRESET)
FLAGS = ("collided", "interfered", "unsettled")


def three_paths(rng):
    steering = np.exp(-1j * np.pi * np.outer([-0.6, 0.1, 0.7], np.arange(4)))
    gains = [0.8, 0.5, 0.33] * np.exp(2j * np.pi * rng.random(3))
    return Multipath(np.array([0, 7.3, 18.6]), gains[:, None] * steering)


def hear(link, direction, streams, snr_db, rng):
    return extract(
        link, direction, streams + noise_for(link, direction, snr_db, rng, streams.shape)
    )


def flags(meta):
    return [flag for flag in FLAGS if meta[flag]]


def decibels(power):
    return 10 * np.log10(power)


def test_phase_noise_gives_no_false_paths_unlike_under_the_chirp_of_version_1():
    estimator, found = fddcsi.PathEstimator(LINK.on_air(), narrowband=True), {}
    for version in (1, 2):
        rng = np.random.default_rng(0)
        burst = pad(reference_burst(LINK, 0, version=version)[0], 1000, 152)
        streams = np.hstack([three_paths(rng).spread_out(burst) for _ in range(10)])
        shape = 1 / np.hypot(1, np.fft.fftfreq(streams.shape[1], 1 / LINK.sample_rate) / 100e3)
        phase = np.fft.ifft(shape * gaussian(rng, len(shape))).real
        heard = hear(
            LINK, "uplink", streams * np.exp(1j * np.radians(1.4) * phase / phase.std()), 30, rng
        )
        assert heard.counters == {"bursts": 10}
        found[version] = np.mean([len(estimator.estimate(h)) for _, h in heard.pdus])
    assert found[1] > 8
    assert found[2] < 3.5


def settling(link, burst, seconds):
    lacking = np.exp(-3 * np.arange(burst.shape[-1]) / link.sample_rate / seconds)
    return pad(burst * (1 - lacking) * np.exp(0.5j * lacking), 2000, 500)


def settling_bursts(link, seconds):
    """What the two ends hear of unit channels at 30 dB, as (meta, pilots)."""
    rng, weights = np.random.default_rng(1), np.ones((8, link.subcarriers, 1))
    sent = {
        "uplink": uplink_burst(link, 0, [bytes(40)]),
        "downlink": downlink_burst(link, weights, [1], message=bytes(40))[0],
    }
    for direction, burst in sent.items():
        ((meta, pilots),) = hear(link, direction, settling(link, burst, seconds), 30, rng).pdus
        yield meta, pilots.reshape(-1, link.subcarriers)[:, link.on_air().uplink_mask]


def test_a_transmitter_that_settles_in_60_us_costs_neither_accuracy_nor_the_noise_figure():
    for meta, pilots in settling_bursts(make_link(**PRESET, antennas=1), 60e-6):
        assert flags(meta) == []
        assert error_db(pilots, np.full_like(pilots, pilots.mean())) < -28
        assert decibels(meta["noise_variance"]) == pytest.approx(-30, abs=1.5)
        assert meta["snr_db"] == pytest.approx(30, abs=1.5)


def test_a_slower_transmitter_is_flagged_and_settling_time_cures_it():
    for meta, _ in settling_bursts(make_link(**PRESET, antennas=1), 300e-6):
        assert flags(meta) == ["unsettled"]
    for meta, pilots in settling_bursts(
        make_link(**PRESET, antennas=1, settling_time=300e-6), 300e-6
    ):
        assert flags(meta) == []
        assert error_db(pilots, np.full_like(pilots, pilots.mean())) < -28


DISTORTIONS = {
    "none": (lambda x: x, []),
    "slight image": (lambda x: x + 0.03 * x.conj(), []),
    "strong image": (lambda x: x + 0.1 * x.conj(), ["interfered"]),
    "compression": (lambda x: x / (1 + (abs(x) / 0.3) ** 4) ** 0.25, ["interfered"]),
}


@pytest.mark.parametrize(("distort", "expected"), DISTORTIONS.values(), ids=DISTORTIONS)
def test_distortion_is_part_of_the_noise_variance(distort, expected):
    rng = np.random.default_rng(2)
    channel = three_paths(rng)
    streams = channel.spread_out(pad(distort(uplink_burst(LINK)), 2000, 500))
    ((meta, h),) = hear(LINK, "uplink", streams, 35, rng).pdus
    truth = channel.response(LINK, "uplink")
    error = h - truth * np.vdot(truth, h) / np.vdot(truth, truth)
    assert decibels(meta["noise_variance"] / np.mean(abs(error) ** 2)) == pytest.approx(0, abs=1)
    assert flags(meta) == expected


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_a_wifi_packet_on_the_pilots_alone_is_flagged_and_measured(direction):
    link, rng = make_link(**PRESET, antennas=1), np.random.default_rng(3)
    symbols = 1 if direction == "uplink" else 8
    burst = uplink_burst(link) if symbols == 1 else downlink_burst(link, np.ones((8, 400, 1)), [1])
    clean = pad(burst.ravel(), 2000, 500).astype(complex)
    delays = 2000 + np.round(pilot_delays(link, direction, symbols) * link.sample_rate).astype(int)
    first, last = delays[symbols // 2] - 288, delays[symbols // 2] + (300 if symbols == 1 else 864)
    hit = np.tile(clean, (8, 1))
    hit[:, first:last] += noise_for(link, direction, 10, rng, (8, last - first))
    heard = hear(link, direction, shift_frequency(link, np.append(hit, clean), 17e3), 25, rng)

    assert [flags(meta) for meta, _ in heard.pdus] == [["interfered"]] * 8 + [[]]
    said = np.mean([meta["noise_variance"] for meta, _ in heard.pdus[:8]])
    errors = [np.var(pilots[pilots != 0]) for _, pilots in heard.pdus[:8]]
    assert decibels(said / np.mean(errors)) == pytest.approx(0, abs=1.5)


def test_a_fast_user_keeps_a_long_burst_and_each_pilot_has_its_own_moment():
    link, rng = make_link(**PRESET, antennas=1), np.random.default_rng(4)
    message, doppler = rng.bytes(300), 210  # Hz, at 60 km/h
    burst = pad(downlink_burst(link, np.ones((96, 400, 1)), [1], message=message)[0], 0, 100)
    ahead, behind = shift_frequency(link, burst, doppler), shift_frequency(link, burst, -doppler)
    ((meta, pilots),) = hear(link, "downlink", ahead + 0.9 * np.roll(behind, 9), 30, rng).pdus

    assert (meta["message"], flags(meta)) == (message, [])
    mask = link.on_air().downlink_mask
    shapes = np.exp(-2j * np.pi * np.outer(link.downlink.offsets / link.sample_rate, [0, 9]))
    gains = np.linalg.lstsq(shapes[mask], pilots.T[mask], rcond=None)[0]
    turns = np.exp(4j * np.pi * doppler * pilot_delays(link, "downlink", 96))
    assert error_db(gains[0] / gains[1], turns / 0.9) < -43


def test_a_fast_user_that_distorts_is_not_taken_for_two():
    burst = pad(uplink_burst(LINK, 0, [bytes(600)]), 2000, 100)
    burst += 0.07 * burst.conj()
    streams = shift_frequency(LINK, burst, 200) + np.roll(shift_frequency(LINK, burst, -100), 9)
    ((meta, _),) = hear(LINK, "uplink", np.tile(streams, (4, 1)), 35, np.random.default_rng(8)).pdus
    assert flags(meta) == ["interfered"]


@pytest.mark.parametrize("ppm", [-400, -60, 40, 1500])
def test_a_burst_beyond_the_range_of_frequency_offsets_is_counted_with_its_offset(ppm, capfd):
    rng = np.random.default_rng(5)
    streams = np.tile(three_paths(rng).spread_out(pad(uplink_burst(LINK), 1000, 500)), 3)
    heard = hear(LINK, "uplink", shift_frequency(LINK, streams, ppm * 3500), 10, rng)

    assert heard.counters == {"off_frequency": 3}
    assert [loss["cause"] for loss in heard.losses] == ["frequency"] * 3
    assert heard.losses[0]["frequency_offset"] == pytest.approx(ppm * 3500, abs=1000)
    assert f"{ppm:+} ppm" in capfd.readouterr().err


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_stated_range_of_frequency_offsets_is_received(sign):
    reach = max_frequency_offset(LINK)
    assert 25e-6 < reach / LINK.uplink_carrier < 39e-6
    streams = shift_frequency(LINK, np.tile(uplink_burst(LINK), (4, 1)), sign * reach)
    assert extract(LINK, "uplink", streams).counters == {"bursts": 1}


def test_levels_are_known_without_any_burst():
    rng, period = np.random.default_rng(6), round(LINK.sounding_period * LINK.sample_rate)
    streams = np.array([[1e-3], [1e-2], [1e-3], [0]]) * gaussian(rng, 4, 2 * period + 1000)
    streams[0, 5000:9000] = 0.1 * np.exp(0.3j * np.arange(4000))
    streams[1, 77] = -1j
    streams[2] += 0.1
    assert extract(LINK, "uplink", streams[:, :period]).levels is None
    levels = extract(LINK, "uplink", streams).levels

    assert levels.rms_dbfs[:3] == pytest.approx(
        decibels(np.mean(abs(streams[:3]) ** 2, 1)), abs=0.1
    )
    assert levels.peak_dbfs[:3] == pytest.approx([-20, 0, -19.7], abs=0.1)
    assert levels.noise_dbfs[:3] == pytest.approx([-60.3, -40.3, -60.3], abs=0.3)
    assert levels.burst_dbfs[[0, 2]] == pytest.approx([-20, -59.7], abs=0.3)
    assert [level[3] for level in levels] == [-np.inf] * 4


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("snr_db", [3, 20, 45])
def test_sound_bursts_raise_no_flag_and_tell_their_noise(direction, snr_db):
    rng = np.random.default_rng(snr_db)
    uplink = pad(uplink_burst(LINK), 1000, 152)
    downlink = pad(downlink_burst(LINK, gaussian(rng, 4, 400, 4) / 2), 1000, 1400)
    bursts = []
    for _ in range(30):
        channel = Multipath.draw(rng, 4, 0.6 * LINK.cyclic_prefix)
        burst = channel.spread_out(uplink) if direction == "uplink" else channel.gather(downlink)
        bursts.append(shift_frequency(LINK, burst, rng.uniform(-70e3, 70e3)))
    heard = hear(LINK, direction, np.hstack(bursts), snr_db, rng)

    assert heard.counters == {"bursts": 30}
    said = np.median([meta["noise_variance"] for meta, _ in heard.pdus])
    assert decibels(said) == pytest.approx(-snr_db, abs=0.3 if snr_db < 45 else 2)


def test_messages_are_decoded_on_the_good_antennas_of_a_faulty_array():
    link, rng = make_link(**PRESET, antennas=8), np.random.default_rng(7)
    gains = np.array([0, 0, 1, 1, 1, 0.1, 0.1, 0.1])[:, None]
    streams = np.tile(gains * pad(uplink_burst(link, 0, [bytes(100)]), 1000, 0), 5)
    streams[2:5] += noise_for(link, "uplink", -4, rng, streams[2:5].shape)
    heard = hear(link, "uplink", streams, 35, rng)
    assert heard.messages == [bytes(100)] * 5
    assert all(abs(meta["frequency_offset"]) < 60 for meta, _ in heard.pdus)
