"""Each burst meets the channel of its own moment, and that changes within the burst."""

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import (
    ClusterScene,
    MobileScene,
    MovingScene,
    RandomScene,
    TruePaths,
    fdd_channel,
)
from gnuradio.fddcsi.simulation.propagation import Filters, doppler_moments, piece_spectra
from support.flowgraphs import running, wait_until
from support.physics import SPEED_OF_LIGHT
from support.stand_ins import PADDING, Bench, demodulate, sent_at, short_link

LINK = short_link()
SYMBOL = LINK.fft_size + LINK.cyclic_prefix


class Approach(MobileScene):
    """One path, along which the user comes nearer."""

    def along(self, link, seed, distance, user=0):
        carriers = np.array([[link.uplink_carrier], [link.downlink_carrier]])
        gains = np.exp(2j * np.pi * carriers * distance / SPEED_OF_LIGHT)
        return TruePaths(np.zeros(1), np.zeros(1), *gains)


def middle_of(symbol):
    """Seconds from the start of a stand-in's burst to the middle of what is demodulated."""
    window = PADDING + symbol * SYMBOL + 0.75 * LINK.cyclic_prefix
    return (window + LINK.fft_size / 2) / LINK.sample_rate


def test_each_symbol_of_both_directions_has_the_channel_of_its_own_moment():
    scene = ClusterScene(speed=20)
    bench = Bench(LINK, fdd_channel(LINK, 120, scene=scene, seed=4)).run_for(4)
    answer = bench.station.heard[3] + sent_at(LINK, 0)
    answered_at = answer / LINK.sample_rate - LINK.turnaround
    (meta, truth), weights = bench.truth.pdus[3], bench.station.weights[:, None]
    for symbol in 0, 2:
        uplink = scene.at(LINK, 4, 3 * LINK.sounding_period + middle_of(symbol))
        heard = demodulate(LINK, bench.station.samples(), sent_at(LINK, 3), symbol)
        assert nmse_db(heard, uplink.uplink_channel(LINK)) < -39  # Doppler mixes the tones
        heard = demodulate(LINK, bench.user.samples(), answer, symbol)
        downlink = scene.at(LINK, 4, answered_at + middle_of(symbol)).downlink_channel(LINK)
        assert nmse_db(heard, downlink @ weights) < -39
    assert nmse_db(heard, truth @ weights) > -28
    later = truth + middle_of(2) * meta["downlink_slope"].reshape(truth.shape)
    assert nmse_db(heard, later @ weights) < -39

    at_pilots = scene.at(LINK, 4, 3 * LINK.sounding_period + LINK.turnaround)
    assert nmse_db(truth, at_pilots.downlink_channel(LINK)) < -80
    assert np.allclose(meta["uplink_gain"], scene.draw(LINK, 4, 3).uplink_gain, atol=1e-6)


@pytest.mark.parametrize("turn", [0.001, 0.12, 3, 60])
def test_a_doppler_shift_is_exact_however_far_it_turns_within_a_burst(turn):
    length, span = 20000, 256
    tone = np.exp(0.3j * np.arange(length)).astype(np.complex64)
    delayed = np.exp(-2j * np.pi * (np.arange(span) - span // 2) * 100 / span)[None]
    responses = [(delayed * np.exp(1j * turn * at)).astype("c8") for at in doppler_moments(turn)]
    filters = Filters(responses, LINK.uplink, LINK.sample_rate)
    sent = np.arange(300, length - 300)
    spread, gathered = (
        filters.spread(tone)[0],
        filters.gather(piece_spectra(tone[None], span), length),
    )
    assert (
        abs(spread[sent + 100] - tone[sent] * np.exp(1j * turn * sent / (length - 1))).max() < 1e-3
    )
    share = (sent + 100) / (length + span - 1)
    assert abs(gathered[sent + 100] - tone[sent] * np.exp(1j * turn * share)).max() < 1e-3


def test_a_new_speed_goes_on_from_where_the_user_is():
    link = short_link(turnaround=1e-3)
    channel = fdd_channel(link, 60, scene=Approach(speed=10), patience=60)
    bench = Bench(link, channel, keep=False)
    with running(bench):
        for speed in 40, 0:
            bench.truth.wait_for(len(bench.truth.pdus) + 8)
            last = channel.set_speed(speed)
        wait_until(lambda: len(bench.truth.pdus) > last + 8)
    for gains, carrier in (
        ([meta["uplink_gain"][0] for meta, _ in bench.truth.pdus], link.uplink_carrier),
        ([truth[0, 0] for _, truth in bench.truth.pdus], link.downlink_carrier),
    ):
        steps = np.diff(np.unwrap(np.angle(gains))) / (2 * np.pi * carrier) * SPEED_OF_LIGHT
        speeds = np.round(steps / link.sounding_period, 1).tolist()
        assert min(speeds) == 0 and max(speeds) == 40
        assert (speeds[0], speeds[-1]) == (10, 0) and len(set(speeds)) <= 5


def test_a_draw_of_ones_own_counts_even_in_a_subclass_of_a_moving_scene():
    class Own(MovingScene):
        def draw(self, link, seed, sounding):
            return RandomScene().draw(link, seed, sounding)

    bench = Bench(LINK, fdd_channel(LINK, 60, scene=Own(), seed=2), keep=False).run_for(2)
    expected = RandomScene().draw(LINK, 2, 1).downlink_channel(LINK)
    assert nmse_db(bench.truth.pdus[1][1], expected) < -80


@pytest.mark.parametrize(
    ("setter", "arguments", "cause"),
    [
        ("set_snr_db", [float("nan")], "snr_db"),
        ("set_user_angle", ["left"], "user_angle"),
        ("connect_reference", [None], "angle"),
        ("set_speed", [1e9], "speed must be at most"),
        ("set_speed", [1], "this scene has no speed"),
        ("set_path_loss_db", [3, 1], "user must be from 0 to 0"),
        ("set_user_on", [False, -1], "user must be"),
        ("set_gains", ["base", 3], "unknown end"),
        ("set_chain_gain", ["rx", 4, 1j], "antenna must be"),
        ("set_chain_gain", ["rx", 0, "dead"], "complex number"),
    ],
)
def test_a_bad_setting_is_named_and_raises_nothing(setter, arguments, cause, caplog):
    channel = fdd_channel(short_link(antennas=4))
    assert getattr(channel, setter)(*arguments) == 0
    assert channel.counters()["bad_settings"] == 1 and cause in caplog.text
