"""The C++ fit against the plain NumPy one."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.core.metrics import nmse_db
from support import downlink_loop as loop
from support import reference_fit
from support.links import make_link
from support.physics import response


def sounding(link, count, unannounced=0, noise=0.01, **options):
    """A plan, its received pilots and the truth, in which each path has a weak second ray."""
    rng, total = np.random.default_rng(count), count + unannounced
    cells, angle = rng.permutation(total) + rng.random(total) / 2, rng.uniform(-0.8, 0.8, total)
    amplitude = 10 ** rng.uniform(-0.7, 0, total)
    paths = loop.known_paths(link, cells[:count], angle[:count], amplitude[:count], noise)
    plan = fddcsi.plan_pilots(link, paths, **options)
    cells = np.append(cells, cells + 0.1 * rng.normal(size=total))
    angle = np.append(angle, angle + 0.1 / link.antennas * rng.normal(size=total))
    gain = np.append(amplitude, 0.3 * amplitude) * loop.random_phases(rng, 2 * total)
    truth = response(link.downlink, cells * loop.cell(link), angle, gain)
    return (
        plan,
        loop.pilots(plan, truth) + np.sqrt(noise) * loop.gaussian(rng, len(plan.symbol)),
        truth,
    )


def both_fits(plan, received):
    fit, channel = loop.unrounded_fit(plan, received, common_delay=False)
    expected, found = reference_fit.fit(plan, received)
    assert fit.report.paths == len(plan.delay) + found
    return channel, expected


@pytest.mark.parametrize(
    ("antennas", "count", "options"),
    [
        (1, 5, {}),
        (2, 3, {"pilot_type": 2}),
        (3, 7, {}),  # enough symbols for the weights to be folded
        (4, 16, {"noise": 1}),
        (8, 6, {"pilot_type": 2, "comb": 1}),
        (16, 9, {"comb": 35}),  # scattered
        (33, 4, {"comb": 3}),
    ],
    ids=str,
)
def test_up_to_16_paths_give_the_same_channel(antennas, count, options):
    plan, received, truth = sounding(make_link(antennas=antennas), count, **options)
    channel, expected = both_fits(plan, received)
    assert nmse_db(expected, truth) < -22
    assert nmse_db(channel, expected) < -100


def test_both_find_the_paths_that_were_not_announced():
    plan, received, truth = sounding(make_link(antennas=8), 5, unannounced=2, noise=0.1)
    channel, expected = both_fits(plan, received)
    # The C++ places a peak between its bins, and the reference on one.
    assert nmse_db(channel, truth) < nmse_db(expected, truth) < -25


@pytest.mark.parametrize("options", [{"comb": 5}, {"comb": 1, "pilot_type": 2}], ids=str)
def test_bounding_the_work_costs_little_at_50_paths(options):
    plan, received, truth = sounding(make_link(), 50, noise=0.03, **options)
    channel, expected = both_fits(plan, received)
    assert nmse_db(channel, truth) < nmse_db(expected, truth) + 1


def test_a_rich_channel_keeps_to_the_bounds_and_still_gets_its_searches():
    link, rng = make_link(), np.random.default_rng(1)
    result = loop.run_loop(link, loop.rich(link, rng), rng, 40)
    fit, _ = loop.unrounded_fit(result.plan, loop.pilots(result.plan, result.truth))
    assert 6 * fit.report.paths > fit.report.terms == 192
    assert result.nmse_db < -40
