"""The benchmarks' CDL channels, against what TR 38.901 says of them."""

import numpy as np
import pytest
from comparison.cdl_scene import CdlScene, element_gain_db
from comparison.cdl_tables import PROFILES, RAY_OFFSETS
from support.arrays import ARRAYS
from support.links import make_link

PANEL = make_link(antennas=None, array="4x2x2", subcarriers=24)


@pytest.mark.parametrize("name", PROFILES)
def test_a_table_has_a_delay_spread_of_one(name):
    delay, power_db = np.array(PROFILES[name].clusters).T[:2]
    assert np.cov(delay, aweights=10 ** (power_db / 10), ddof=0) ** 0.5 == pytest.approx(
        1, abs=0.01
    )


def test_a_clusters_rays_have_a_spread_of_one():
    assert (len(RAY_OFFSETS), RAY_OFFSETS.std()) == (20, pytest.approx(1, abs=1e-3))


def test_the_element_is_65_degrees_wide_and_30_db_down_behind():
    gains = element_gain_db(np.array([32.5, 360 - 32.5, 0, 180]), np.array([90, 90, 122.5, 90]))
    assert gains == pytest.approx([-3, -3, -3, -30])


def test_the_line_of_sight_comes_from_below_with_the_tables_k_factor():
    paths = CdlScene("CDL-D").at(PANEL, 0, 0)
    power = (abs(paths.downlink_gain) ** 2).mean(axis=1)
    assert len(power) == 1 + 13 * 20
    assert np.degrees(paths.elevation[0]) == pytest.approx(-8.5)
    expected = 13.3 - 10 * np.log10(1 + 10**-1.1)  # the cluster has a cross-polar part too
    assert 10 * np.log10(power[0] / power[1:21].sum()) == pytest.approx(expected, abs=0.3)


def test_the_two_slants_correlate_as_the_cross_polarisation_ratio_says():
    gains = np.concatenate(
        [CdlScene("CDL-C").at(PANEL, 0, 0, user).uplink_gain for user in range(4)]
    )
    together, opposed = (np.sum(abs(gains @ [1, sign]) ** 2) for sign in (1, -1))
    assert 10 * np.log10(together / opposed) == pytest.approx(7)
    assert np.sum(abs(gains) ** 2) == pytest.approx(4 * 2)


def test_the_largest_doppler_shift_is_speed_over_wavelength_in_each_band():
    scene, step = CdlScene("CDL-A", speed=10), 1e-4
    pairs = [(scene.at(PANEL, 1, 0, user), scene.at(PANEL, 1, step, user)) for user in range(12)]
    for name, carrier in [("uplink_gain", 3.5e9), ("downlink_gain", 3.8e9)]:
        turns = [np.angle(getattr(later, name) / getattr(first, name)) for first, later in pairs]
        largest = np.abs(turns).max() / (2 * np.pi * step)
        assert largest == pytest.approx(10 * carrier / 299792458, rel=0.005)


def test_the_bands_fade_independently_on_any_array():
    for array in ARRAYS.values():
        link = make_link(antennas=None, array=array, subcarriers=24)
        paths = CdlScene("CDL-C").at(link, 2, 0.01)
        assert paths.downlink_channel(link).shape == (24, len(array))
        assert abs(np.vdot(paths.uplink_gain, paths.downlink_gain)) < 0.3 * array.polarisations
