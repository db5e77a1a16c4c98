import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import aligned_nmse_db, beamforming_loss_db, nmse_db


def rayleigh(seed, shape=(301, 4)):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_a_tenth_in_amplitude_is_minus_20_db():
    assert nmse_db(1.1 * rayleigh(0), rayleigh(0)) == pytest.approx(-20)


@pytest.mark.parametrize("delay", [0, 0.0123, -0.4567])
def test_alignment_removes_a_common_delay_and_phase_but_no_scale(delay):
    truth = rayleigh(1)
    moved = truth * np.exp(2j * np.pi * np.arange(301) * delay + 2j)[:, None]
    assert aligned_nmse_db(moved, truth) < -100
    assert aligned_nmse_db(1.1 * moved, truth) == pytest.approx(-20)


def test_masked_tones_are_ignored_even_if_nan():
    truth, estimate, mask = rayleigh(2), 1.1 * rayleigh(2), np.arange(301) != 7
    estimate[7] = np.nan
    assert aligned_nmse_db(estimate, truth, mask) == pytest.approx(-20)


def test_an_unrelated_beam_loses_the_array_gain():
    truth = rayleigh(3, (4000, 8))
    assert beamforming_loss_db(3j * truth, truth) == pytest.approx(0, abs=1e-9)
    assert beamforming_loss_db(rayleigh(4, (4000, 8)), truth) == pytest.approx(9.03, abs=0.3)


@pytest.mark.parametrize("metric", [nmse_db, aligned_nmse_db, beamforming_loss_db])
@pytest.mark.parametrize("antennas", [4, 256])
def test_a_batch_is_scored_channel_by_channel(metric, antennas):
    truth = rayleigh(5, (3, 40, antennas))
    estimate = truth + 0.3 * rayleigh(6, (2, 3, 40, antennas))
    mask = np.random.default_rng(7).random((2, 1, 40)) < 0.7
    expected = [[metric(estimate[i, j], truth[j], mask[i, 0]) for j in range(3)] for i in range(2)]
    np.testing.assert_array_equal(metric(estimate, truth, mask), expected)
    assert metric(estimate, truth).shape == (2, 3) and metric(truth[:0], truth[:0]).shape == (0,)
    assert isinstance(metric(estimate[0, 0], truth[0]), float)
    with pytest.raises(ValueError, match="do not broadcast"):
        metric(estimate, truth[:2])


def test_unlike_shapes_and_a_zero_truth_are_refused():
    with pytest.raises(ValueError, match="shape"):
        nmse_db(np.ones((4, 2)), np.ones((4, 1)))
    with pytest.raises(ValueError, match="zero"):
        nmse_db(np.ones((4, 2)), np.zeros((4, 2)))
