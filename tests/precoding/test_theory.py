"""The precoder's and equalizer's mathematics against closed forms."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.precoding.frames import blind_weights, equalize, precode
from gnuradio.fddcsi.precoding.qam import ORDERS, qam_pattern, qam_points, symbol_errors
from scipy.special import erfc
from support.links import make_link
from support.physics import noise, response

BAND = make_link().on_air().downlink
TONES = np.count_nonzero(BAND.mask)


def received_power(channel, weights):
    return abs(np.sum(channel * weights, axis=-1)) ** 2


def qam_error_rate(order, snr):
    per_axis = (1 - order**-0.5) * erfc(np.sqrt(1.5 * snr / (order - 1)))
    return 1 - (1 - per_axis) ** 2


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_matched_weights_reach_the_cauchy_schwarz_bound_at_unit_power(scale):
    channel = noise(np.random.default_rng(0), (50, 7))
    weights = fddcsi.matched_weights(channel * scale)
    assert np.linalg.norm(weights, axis=1) == pytest.approx(1, rel=1e-5)
    assert received_power(channel, weights) == pytest.approx(np.sum(abs(channel) ** 2, 1), rel=1e-5)


@pytest.mark.parametrize("antennas", [1, 4, 32])
def test_the_gain_over_no_csi_is_the_number_of_antennas(antennas):
    band = make_link(antennas=antennas).downlink
    channel = noise(np.random.default_rng(1), band.shape)
    blind = [received_power(channel, blind_weights(band, frame)) for frame in range(antennas)]
    matched = received_power(channel, fddcsi.matched_weights(channel))
    assert matched.mean() / np.mean(blind) == pytest.approx(antennas, rel=1e-5)


@pytest.mark.parametrize("error", [0.1, 1, 10])
def test_noisy_csi_loses_what_theory_says(error):
    """On Rayleigh fading the gain is 1 + (M - 1) / (1 + NMSE)."""
    rng = np.random.default_rng(2)
    channel = noise(rng, (40_000, 8))
    weights = fddcsi.matched_weights(channel + noise(rng, channel.shape, error))
    assert received_power(channel, weights).mean() == pytest.approx(1 + 7 / (1 + error), rel=0.02)


def test_a_tone_without_csi_is_sent_from_the_first_antenna():
    weights = fddcsi.matched_weights([[0, 0], [np.nan, 1], [1, np.inf], [0, 2j]])
    assert np.array_equal(weights, [[1, 0], [1, 0], [1, 0], [0, -1j]])
    with pytest.raises(ValueError, match=r"\[subcarrier, antenna\]"):
        fddcsi.matched_weights([1, 2])


def test_data_comes_back_whatever_the_common_delay_and_phase():
    channel = response(BAND, [0, 2e-7, 5e-7], [0.1, -0.7, 0.5], [1, 0.6j, -0.4])
    csi = channel * np.exp(1j - 2j * np.pi * BAND.offsets * 137e-9)[:, None]
    data = qam_pattern(256, 2 * TONES + 5)
    frame = precode(BAND, fddcsi.matched_weights(csi), data)
    assert frame.shape == (4, *BAND.shape) and not frame[:, ~BAND.mask].any()
    symbols = equalize(BAND, (frame * channel).sum(2), 0.0).symbols
    assert symbols == pytest.approx(np.append(data, np.zeros(TONES - 5)), abs=1e-4)


@pytest.mark.parametrize(("order", "snr_db"), [(4, 1), (16, 8), (64, 14), (256, 20)])
def test_symbol_errors_on_one_path_are_those_of_qam_at_the_array_gain(order, snr_db):
    rng, variance = np.random.default_rng(3), 10 ** (-snr_db / 10)
    channel = response(BAND, [1e-7], [0.4], [1j])
    data = qam_pattern(order, 16 * TONES)
    clean = (precode(BAND, fddcsi.matched_weights(channel), data) * channel).sum(2)
    frames = [
        equalize(BAND, clean + noise(rng, clean.shape, variance), variance) for _ in range(20)
    ]
    rate = np.mean([symbol_errors(frame.symbols, data, order) for frame in frames]) / len(data)
    # The noise on the reference symbol may cost 0.3 dB.
    assert qam_error_rate(order, 4 / variance) < rate < qam_error_rate(order, 3.73 / variance)
    assert np.mean([frame.power_db for frame in frames]) == pytest.approx(6.02, abs=0.15)


@pytest.mark.parametrize("order", ORDERS)
def test_the_pattern_uses_every_point_at_unit_power(order):
    pattern = qam_pattern(order, 20_000)
    assert set(pattern) == set(qam_points(order)) and len(set(pattern)) == order
    assert np.mean(abs(pattern) ** 2) == pytest.approx(1, abs=0.02)
    assert np.array_equal(qam_pattern(order, 7), pattern[:7])
