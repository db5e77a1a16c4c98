"""Zero forcing and its rates, against closed forms and the objective that it maximises."""

import numpy as np
import pytest
import scipy.linalg
from gnuradio import fddcsi
from gnuradio.fddcsi.precoding import sinr
from gnuradio.fddcsi.precoding.rates import measured_sinr
from support.physics import noise


def rayleigh(*shape, seed=0):
    channel = noise(np.random.default_rng(seed), shape).astype(complex)
    return channel / np.sqrt(np.mean(abs(channel) ** 2, axis=(-2, -1), keepdims=True))


def served(weights):
    return np.flatnonzero(weights.any(axis=(1, 2))).tolist()


def test_each_beam_is_the_best_for_the_floors_of_the_users_whom_it_disturbs():
    csi, snr_db, nmse_db = rayleigh(3, 5, 6), np.array([0, 20, 30]), np.array([-30, -12, -25])
    floor = 10 ** (-snr_db / 10) + 10 ** (nmse_db / 10)
    scales = np.array([1e-20, 1j, 1e20])[:, None, None]
    weights = fddcsi.zero_forcing_weights(csi * scales, snr_db, nmse_db)
    for user, tone in np.ndindex(3, 5):
        powers = [np.outer(row.conj(), row) for row in csi[:, tone]]
        leak = sum(powers[other] / floor[other] for other in range(3) if other != user)
        best = scipy.linalg.eigh(powers[user], leak + 3 * np.eye(6))[1][:, -1]
        overlap = abs(np.vdot(best, weights[user, tone])) / np.linalg.norm(best)
        assert overlap == pytest.approx(3**-0.5, rel=1e-6)
    assert np.sum(abs(weights) ** 2, axis=(0, 2)) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(("users", "error"), [(1, 0), (4, 0), (4, 1e-2), (8, 1e-3)])
def test_the_sinr_on_rayleigh_fading_is_that_of_theory(users, error):
    """The gain is M - K + 1, and the CSI's error lets the other users' power through."""
    truth = rayleigh(users, 3000, 16)
    csi = truth + error**0.5 * rayleigh(users, 3000, 16, seed=1)
    weights = fddcsi.zero_forcing_weights(csi, 30, 10 * np.log10(error or 1e-9))
    gain = np.mean(abs(np.sum(truth * weights, axis=2)) ** 2)
    assert gain == pytest.approx((17 - users) / users, rel=0.03)
    rest = abs(np.sum(truth * weights, axis=2)) ** 2 / sinr(weights, truth, 30)
    assert rest.mean() == pytest.approx(1e-3 + error * (users - 1) / users, rel=0.03)


def test_the_sum_rate_of_orthogonal_users_is_shannons():
    channel = np.eye(2, 4)[:, None] * np.array([5, 0.1j])[:, None, None]
    rate = fddcsi.sum_rate(fddcsi.zero_forcing_weights(channel, 10), channel, [10, 20])
    assert rate == pytest.approx(np.log2(1 + 4 * 10 / 2) + np.log2(1 + 4 * 100 / 2))


def test_stale_flagged_and_missing_users_are_left_out_and_their_power_is_shared():
    csi = [user.astype(np.complex64).view(fddcsi.Reconstruction) for user in rayleigh(7, 8, 16)]
    for user in csi:
        user.estimated_nmse_db, user.model_mismatch, user.too_fast = -25.0, False, False
    csi[1].estimated_nmse_db, csi[2].model_mismatch, csi[3].too_fast = -4.0, True, True
    csi[4][:], csi[5][2, 2] = 0, np.nan
    weights = fddcsi.zero_forcing_weights(csi, 20)
    assert served(weights) == [0, 3, 6]
    assert np.sum(abs(weights) ** 2, axis=(0, 2)) == pytest.approx(1, rel=1e-5)
    assert served(fddcsi.zero_forcing_weights(csi[2:3], 20)) == []
    assert served(fddcsi.zero_forcing_weights(csi, 20, [-1, -2, -4, 0, -4, -4, 1])) == [1]


@pytest.mark.parametrize("nmse_db", [-200, -25, -10])
def test_of_two_users_in_one_place_the_stronger_stays(nmse_db):
    truth = rayleigh(3, 50, 16)[[0, 1, 2, 1]]
    csi = truth + 10 ** (nmse_db / 20) * rayleigh(4, 50, 16, seed=1)
    assert served(fddcsi.zero_forcing_weights(csi, [0, 10, 20, 20], nmse_db)) == [0, 2, 3]


@pytest.mark.parametrize(("snr_db", "count"), [(5, 1), (40, 2)])
def test_close_users_are_both_served_only_if_that_pays(snr_db, count):
    csi = rayleigh(1, 50, 8) + 0.15 * rayleigh(2, 50, 8, seed=1)
    assert len(served(fddcsi.zero_forcing_weights(csi, snr_db))) == count


def test_no_more_users_are_served_than_there_are_antennas():
    assert len(served(fddcsi.zero_forcing_weights(rayleigh(6, 50, 3), 30))) == 3


def test_a_batch_equals_its_items_and_an_unused_tone_stays_empty():
    csi, snr_db = rayleigh(2, 3, 2, 9, 4), np.arange(12).reshape(2, 3, 2)
    csi[..., 4, :] = 0
    weights = fddcsi.zero_forcing_weights(csi, snr_db, flagged=snr_db == 3)
    rates, matched = fddcsi.sum_rate(weights, csi, snr_db), fddcsi.matched_weights(csi)
    for at in np.ndindex(2, 3):
        single = fddcsi.zero_forcing_weights(csi[at], snr_db[at], flagged=snr_db[at] == 3)
        assert np.array_equal(weights[at], single)
        assert rates[at] == pytest.approx(fddcsi.sum_rate(single, csi[at], snr_db[at]))
        assert np.array_equal(matched[at][1], fddcsi.matched_weights(csi[at][1]))
    assert served(weights[0, 1]) == [0] and not weights[..., 4, :].any()


@pytest.mark.parametrize("true_sinr", [0.5, 10, 1000])
def test_the_measured_sinr_has_no_bias(true_sinr):
    rng = np.random.default_rng(0)
    sent = np.exp(2j * np.pi * rng.random((1, 120_005)))
    measured = measured_sinr(3j * (sent + noise(rng, sent.shape, 1 / true_sinr)), sent)
    assert measured.mean() == pytest.approx(true_sinr, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((4, 4)), 10), r"user, subcarrier, antenna"),
        ((np.ones((2, 4, 4)), [1, 2, 3]), "snr_db"),
        ((np.ones((2, 4, 4)), 10, np.nan), "estimated_nmse_db"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fddcsi.zero_forcing_weights(*arguments)
