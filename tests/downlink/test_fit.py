"""The accuracy of the reconstruction, against theory and the paper's method."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.core.metrics import nmse_db
from support import downlink_loop as loop
from support.downlink_loop import cell, feed_back, gaussian, known_paths, median_nmse_db, pilots
from support.links import make_link
from support.physics import SPEED_OF_LIGHT, response


def new_gains(link, paths, rng, delay=0.0):
    gain = abs(paths.gain) * loop.random_phases(rng, len(paths))
    return response(link.downlink, paths.delay + delay, paths.angle, gain)


def noisy_pilots(plan, truth, rng, noise_variance=0.1):
    return pilots(plan, truth) + np.sqrt(noise_variance) * gaussian(rng, len(plan.symbol))


def least_squares(plan, received, delay, angle):
    responses = [
        response(plan.link.downlink, [t], [a], [1]) for t, a in zip(delay, angle, strict=True)
    ]
    columns = np.transpose([pilots(plan, each) for each in responses])
    return np.tensordot(np.linalg.lstsq(columns, received, rcond=None)[0], responses, 1)


def six_paths(link, rng, noise_variance=0.1):
    cells = 3 * rng.permutation(6) + rng.random(6)
    return known_paths(link, cells, rng.uniform(-1, 1, 6), rng.uniform(0.4, 2, 6), noise_variance)


@pytest.mark.parametrize("pilot_type", [1, 2])
def test_published_method_is_plain_least_squares(pilot_type):
    link, rng = make_link(antennas=8), np.random.default_rng(0)
    paths = six_paths(link, rng)
    plan = fddcsi.plan_pilots(link, paths, pilot_type, method="published")
    truth = new_gains(link, paths, rng)
    received = noisy_pilots(plan, truth, rng)
    channel, report = feed_back(plan, received, common_delay=False)
    expected = least_squares(plan, received, plan.delay, plan.angle)
    assert nmse_db(channel, expected) < nmse_db(expected, truth) - 8
    assert (report.terms, report.found_paths, report.common_delay) == (6, 0, 0)
    assert not channel.regularised


@pytest.mark.parametrize("antennas", [4, 32])
@pytest.mark.parametrize("pilot_type", [1, 2])
def test_spread_terms_cost_little_where_there_is_no_spread(antennas, pilot_type):
    link, rng = make_link(antennas=antennas, subcarriers=600), np.random.default_rng(1)
    losses, sizes = [], []
    for _ in range(12):
        paths = six_paths(link, rng, noise_variance=1)
        plan = fddcsi.plan_pilots(link, paths, pilot_type)
        truth = new_gains(link, paths, rng)
        received = noisy_pilots(plan, truth, rng, noise_variance=1)
        channel, report = feed_back(plan, received)
        oracle = least_squares(plan, received, paths.delay, paths.angle)
        losses.append(nmse_db(channel, truth) - nmse_db(oracle, truth))
        sizes.append(len(report.to_bytes()))
    assert np.median(losses) < 2
    assert np.median(sizes) < 32


@pytest.mark.parametrize(("antennas", "pilot_type"), [(4, 1), (4, 2), (32, 1)])
def test_unresolved_clusters_come_out_better_than_with_one_gain_each(antennas, pilot_type):
    link = make_link(antennas=antennas, subcarriers=600)
    options = {"pilot_type": pilot_type, "snr_db": 20}
    ours, papers = (
        median_nmse_db(loop.run_loops(link, loop.clustered, 9, method=name, **options))
        for name in ("enhanced", "published")
    )
    assert ours < papers - 2


def test_error_falls_with_the_noise():
    link = make_link()
    for snr_db in (-5, 10, 25, 40):
        loops = loop.run_loops(link, loop.specular, 7, snr_db=snr_db)
        assert median_nmse_db(loops) < -snr_db - 12


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize("pilot_type", [1, 2])
@pytest.mark.parametrize("delay", [137e-9, -9e-9, -1.2e-6])
def test_common_delay_is_found_and_reported(method, pilot_type, delay):
    link, rng = make_link(), np.random.default_rng(2)
    paths = six_paths(link, rng)
    plan = fddcsi.plan_pilots(link, paths, pilot_type, method=method)
    truth = new_gains(link, paths, rng, delay)
    channel, report = feed_back(plan, noisy_pilots(plan, truth, rng))
    assert report.common_delay == pytest.approx(delay, abs=cell(link) / 50)
    assert nmse_db(channel, truth) < -25


@pytest.mark.parametrize("antennas", [1, 16])
@pytest.mark.parametrize(
    ("per_symbol", "delay", "comb"),
    [(0.05, 0, 4), (-0.4, 137e-9, 4), (2 * np.pi / 6, 0, 4), (0.2, 0, 50)],  # the last is scattered
)
def test_a_phase_drift_across_symbols_is_taken_out(antennas, per_symbol, delay, comb):
    link, rng = make_link(antennas=antennas), np.random.default_rng(3)
    paths = six_paths(link, rng, 1e-3)
    plan = fddcsi.plan_pilots(link, paths, comb=comb)
    truth = new_gains(link, paths, rng, delay)
    received = noisy_pilots(plan, truth, rng, 1e-3) * np.exp(1j * per_symbol * plan.symbol)
    assert nmse_db(feed_back(plan, received)[0], truth) < -35


def test_a_far_common_delay_is_not_taken_for_a_drift():
    link, rng = make_link(antennas=8), np.random.default_rng(10)
    cells, angle = rng.uniform(0, 18, 12), rng.uniform(-1, 1, 12)
    paths = known_paths(link, cells, angle, 0.6 ** np.arange(12), 1e-3)
    plan, gain = fddcsi.plan_pilots(link, paths), paths.gain * loop.random_phases(rng, 12)
    for delay in np.linspace(-1.6e-6, 1.6e-6, 40):
        late = response(link.downlink, paths.delay + delay, paths.angle, gain)
        assert nmse_db(feed_back(plan, noisy_pilots(plan, late, rng, 1e-3))[0], late) < -45


@pytest.mark.parametrize("seed", range(6))
def test_user_finds_a_path_that_the_uplink_lacked_and_not_its_leakage(seed):
    link, rng = make_link(antennas=8), np.random.default_rng(seed)
    paths = six_paths(link, rng)
    plan = fddcsi.plan_pilots(link, paths)
    extra = response(link.downlink, [27.3 * cell(link)], [-1.2], [0.8])
    truth = new_gains(link, paths, rng) + extra
    channel, report = feed_back(plan, noisy_pilots(plan, truth, rng))
    assert report.found_paths == 1
    assert nmse_db(channel, truth) < -30


@pytest.mark.parametrize("antennas", [4, 32])
@pytest.mark.parametrize(("wavelengths", "sine"), [(0.5, 0.999), (0.75, 0.6), (1, 0.3), (1, -0.9)])
def test_pilots_pick_the_true_one_of_two_aliased_directions(antennas, wavelengths, sine):
    link = make_link(antennas=antennas, element_spacing=wavelengths * SPEED_OF_LIGHT / 3.5e9)
    alias = np.clip(sine - np.sign(sine) / wavelengths, -1, 1)
    paths = known_paths(link, [3, 9], np.arcsin([alias, 0.1]), [1, 0.5])
    truth = response(link.downlink, paths.delay, np.arcsin([sine, 0.1]), [1j, 0.5])
    plan = fddcsi.plan_pilots(link, paths, pilot_type=2)
    channel, report = feed_back(plan, noisy_pilots(plan, truth, np.random.default_rng(5), 0.01))
    assert nmse_db(channel, truth) < -28
    assert report.found_paths == 0
    assert not channel.model_mismatch


@pytest.mark.parametrize("pilot_type", [1, 2])
def test_delays_that_alias_on_the_comb_are_told_apart(pilot_type):
    link = make_link()
    paths = known_paths(link, [2, 2 + 300 / 6], [0.2, 0.2], [1, 0.8])
    truth = new_gains(link, paths, np.random.default_rng(6))
    plan = fddcsi.plan_pilots(link, paths, pilot_type, comb=6)
    assert len(plan.symbol) == 50 * plan.symbols
    channel, _ = feed_back(plan, pilots(plan, truth))
    assert nmse_db(channel, truth) < -40
    assert not channel.regularised

    plan = fddcsi.plan_pilots(link, paths, pilot_type, comb=6, method="published")
    channel, _ = feed_back(plan, pilots(plan, truth))
    assert channel.regularised
    assert channel.estimated_nmse_db > -8


@pytest.mark.parametrize("method", ["enhanced", "published"])
def test_more_paths_than_pilots_is_regularised_and_says_so(method):
    link, rng = make_link(antennas=16), np.random.default_rng(7)
    gain = 0.75 ** np.arange(30)
    paths = known_paths(link, rng.uniform(0, 15, 30), rng.uniform(-1, 1, 30), gain, 1e-3)
    plan = fddcsi.plan_pilots(link, paths, pilot_type=2, comb=12, method=method)
    truth = new_gains(link, paths, rng)
    channel, _ = feed_back(plan, noisy_pilots(plan, truth, rng, 1e-3))
    assert channel.regularised
    assert nmse_db(channel, truth) < -10


@pytest.mark.parametrize("pilot_type", [1, 2])
@pytest.mark.parametrize(
    "changes",
    [
        {"antennas": 1},
        {"antennas": 2},
        {"antennas": 7, "subcarriers": 301},
        {"antennas": 256},
        {"downlink_subcarriers": 161},
        {"downlink_subcarriers": 700, "downlink_carrier": 2.6e9},
        {"downlink_mask": np.arange(300) % 2 == 1},
        {"downlink_mask": abs(np.arange(300) - 190) > 40},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_links_of_any_shape(changes, pilot_type):
    link = make_link(**changes)
    loops = loop.run_loops(link, loop.specular, 3, snr_db=20, pilot_type=pilot_type)
    assert loops[0].channel.shape == link.downlink.shape
    assert loops[0].channel.dtype == np.complex64
    assert median_nmse_db(loops) < -22


@pytest.mark.parametrize(("subcarriers", "comb"), [(2, 1), (2, 4), (3, 2), (300, 300), (300, 999)])
def test_a_pilot_or_two_give_a_finite_channel(subcarriers, comb):
    link = make_link(antennas=3, subcarriers=subcarriers)
    paths = known_paths(link, [0.2], [0.4], [1])
    plan = fddcsi.plan_pilots(link, paths, comb=comb)
    truth = new_gains(link, paths, np.random.default_rng(8))
    assert nmse_db(feed_back(plan, pilots(plan, truth))[0], truth) < -3


def test_the_most_paths_fit_in_a_kilobyte_each_way():
    link, rng = make_link(antennas=16, subcarriers=600), np.random.default_rng(9)
    cells, angle = rng.uniform(0, 100, 256), rng.uniform(-1, 1, 256)
    paths = known_paths(link, cells, angle, np.ones(256), noise_variance=2.56)
    plan = fddcsi.plan_pilots(link, paths)
    truth = new_gains(link, paths, rng)
    channel, report = feed_back(plan, noisy_pilots(plan, truth, rng, 2.56))
    assert nmse_db(channel, truth) < -28
    assert max(len(plan.to_bytes()), len(report.to_bytes())) < 1024


@pytest.mark.parametrize("scale", [2.0**-60, 1e-6, 1e6, 2.0**60])
def test_scale_changes_nothing_but_the_rounding(scale):
    link, rng = make_link(), np.random.default_rng(10)
    paths = six_paths(link, rng)
    plan = fddcsi.plan_pilots(link, paths)
    power = paths.noise_variance * scale**2
    scaled = vars(paths) | {"gain": paths.gain * scale, "noise_variance": power}
    scaled_paths = fddcsi.Paths(**scaled | {"residual_power": power})
    assert fddcsi.plan_pilots(link, scaled_paths).to_bytes() == plan.to_bytes()

    truth = new_gains(link, paths, rng)
    received = noisy_pilots(plan, truth, rng)
    plain, rescaled = feed_back(plan, received)[0], feed_back(plan, received * scale)[0] / scale
    assert nmse_db(rescaled, plain) < nmse_db(plain, truth) - 6


def test_inference_is_exact_only_if_the_gains_carry_over():
    link, rng = make_link(), np.random.default_rng(11)
    paths = six_paths(link, rng)
    gain = paths.gain * np.exp(-2j * np.pi * 300e6 * paths.delay)
    inferred = fddcsi.infer_downlink(paths)
    assert nmse_db(inferred, response(link.downlink, paths.delay, paths.angle, gain)) < -90
    assert nmse_db(inferred, new_gains(link, paths, rng)) > -3
