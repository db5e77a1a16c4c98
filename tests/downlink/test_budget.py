"""`feedback_bits` bounds the report, and the bits are well spent."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.core.metrics import nmse_db
from support import downlink_loop as loop
from support.links import make_link
from support.physics import response


@pytest.mark.parametrize(("method", "floor_db"), [("enhanced", -30), ("published", -15)])
def test_reports_keep_to_any_budget_and_spend_it(method, floor_db):
    link, rng = make_link(antennas=8), np.random.default_rng(0)
    for bits in [16, 17, 24, 31, *rng.integers(32, 600, 16), 10**6]:
        uplink, truth = loop.clustered(link, rng)
        late = truth * np.exp(-2j * np.pi * link.downlink.offsets * rng.uniform(0, 1e-6))[:, None]
        result = loop.run_loop(link, (uplink, late), rng, 25, feedback_bits=bits, method=method)
        assert len(result.report.to_bytes()) <= bits // 8 + 8
        if result.report.terms or bits >= 24:
            assert result.nmse_db < max(-bits / 15, floor_db)
        else:  # a far common delay has taken all the bits
            assert result.channel.model_mismatch


def test_a_budget_of_zero_is_none():
    link = make_link()
    paths = loop.known_paths(link, [1, 5, 9], [0.1, 0.4, -0.5], [1, 1, 1])
    zero, none = (fddcsi.plan_pilots(link, paths, feedback_bits=bits) for bits in (0, None))
    assert zero.to_bytes() == none.to_bytes()


def test_with_no_budget_rounding_adds_a_little_to_the_error():
    link, rng, added = make_link(), np.random.default_rng(3), []
    for result in loop.run_loops(link, loop.clustered, 12):
        received = loop.pilots(result.plan, result.truth) + loop.gaussian(
            rng, len(result.plan.symbol)
        )
        fit, exact = loop.unrounded_fit(result.plan, received)
        rounded, _ = loop.feed_back(result.plan, received)
        added.append(10 ** (nmse_db(rounded, exact) / 10) / fit.report.nmse)
    assert 0.02 < np.median(added) < max(added) < 0.045


def test_each_doubling_of_the_budget_pays():
    link = make_link(antennas=16)
    errors = [
        loop.median_nmse_db(loop.run_loops(link, loop.clustered, 7, snr_db=25, feedback_bits=bits))
        for bits in (32, 64, 128, 256, 512)
    ]
    assert errors[0] < -5
    assert max(np.diff(errors)) < -3


@pytest.mark.parametrize("bits", [64, 128])
def test_gaussian_gains_come_near_the_rate_distortion_bound(bits):
    link, rng = make_link(antennas=8), np.random.default_rng(1)
    power = 0.8 ** np.arange(24)
    paths = loop.known_paths(link, 2 * np.arange(24), rng.uniform(-1, 1, 24), power**0.5, 1e-4)
    plan = fddcsi.plan_pilots(link, paths, pilot_type=2, comb=1, feedback_bits=bits)
    errors = []
    for _ in range(15):
        gain = paths.gain * loop.gaussian(rng, 24)
        truth = response(link.downlink, paths.delay, paths.angle, gain)
        errors.append(nmse_db(loop.feed_back(plan, loop.pilots(plan, truth))[0], truth))

    waters = np.geomspace(1, 1e-6, 2000)[:, None]
    water = waters[np.searchsorted(np.log2(np.maximum(power / waters, 1)).sum(1), bits)]
    bound = 10 * np.log10(np.minimum(power, water).sum() / power.sum())
    assert np.median(errors) < bound + 4


def test_no_budget_is_as_good_as_a_huge_one():
    link = make_link()
    free, huge = (
        loop.run_loops(link, loop.clustered, 5, feedback_bits=bits) for bits in (None, 8000)
    )
    assert loop.median_nmse_db(free) == pytest.approx(loop.median_nmse_db(huge), abs=0.3)
    assert max(len(result.report.to_bytes()) for result in free + huge) < 100


def test_type_1_sends_only_the_pilots_that_its_budget_can_use():
    link = make_link(antennas=16, subcarriers=1200)
    rng, saved, added = np.random.default_rng(2), [], []
    for _ in range(15):
        channels = loop.clustered(link, rng)
        result = loop.run_loop(link, channels, rng, feedback_bits=32)
        free = fddcsi.plan_pilots(link, result.paths)
        assert free.symbols == len(result.paths)
        saved.append(free.symbols / result.plan.symbols)
        truth = loop.at_snr(channels[1], 10)
        noiseless = loop.feed_back(result.plan, loop.pilots(result.plan, truth))[0]
        added.append(result.nmse_db - nmse_db(noiseless, truth))
    assert np.median(saved) > 3
    assert np.mean(added) < 0.2


def test_noisier_soundings_get_more_pilots_for_the_same_budget():
    link, count = make_link(antennas=16, subcarriers=1200), np.arange(20)
    symbols = [
        fddcsi.plan_pilots(
            link,
            loop.known_paths(link, 2 * count, np.linspace(-1, 1, 20), 0.9**count, noise),
            feedback_bits=64,
        ).symbols
        for noise in (0.01, 10, 1000)
    ]
    assert 4 == symbols[0] < symbols[1] < symbols[2] == 20


def test_budgets_whose_rounding_error_underflows_are_planned():
    link = make_link()
    paths = loop.known_paths(link, [1, 5, 9], [0.1, 0.4, -0.5], [1, 1, 1])
    for bits in range(3000, 3300, 8):
        assert fddcsi.plan_pilots(link, paths, feedback_bits=bits).symbols == 3
