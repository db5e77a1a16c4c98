"""The public plots put the right things in the right places."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi import plots
from support.links import make_link

DELAY, ANGLE, ELEVATION = [100e-9, 900e-9], np.radians([20, -40]), np.radians([-10, 30])


def scene(array):
    link = make_link(antennas=None, array=array, subcarriers=64)
    paths = fddcsi.Paths(link=link, delay=DELAY, angle=ANGLE, elevation=ELEVATION, gain=[1, 0.5])
    return link.uplink, paths.uplink_channel(), paths


@pytest.fixture
def ax():
    return plots.new_figure()[1]


def brightest(ax):
    """Where the image's peak appears, in the axis's units."""
    (image,) = ax.images
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.add(np.unravel_index(values.argmax(), values.shape), 0.5) / values.shape
    assert image.origin == "lower"
    return left + column * (right - left), bottom + row * (top - bottom)


def test_the_rings_lie_on_the_delay_angle_map(ax):
    assert fddcsi.plot_delay_angle_map(*scene("8x4"), ax=ax) is ax
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[100, 20], [900, -40]])
    assert np.all(abs(np.subtract(brightest(ax), (100, 20))) < (7, 1))


def test_the_rings_lie_on_the_azimuth_elevation_map(ax):
    fddcsi.plot_azimuth_elevation_map(*scene("8x4"), ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[20, -10], [-40, 30]])
    assert brightest(ax) == pytest.approx((20, -10), abs=1)


@pytest.mark.parametrize(("array", "heights"), [("4", [20, -40]), ("1", [0, -6.02])])
def test_paths_show_their_angle_or_else_their_power(ax, array, heights):
    (marks,) = fddcsi.plot_paths(scene(array)[2], ax=ax, label="found").collections
    np.testing.assert_allclose(marks.get_offsets().T, [[100, 900], heights], atol=0.01)
    assert marks.get_sizes()[0] > marks.get_sizes()[1] and marks.get_label() == "found"


def test_one_antenna_gives_a_profile(ax):
    (profile,) = fddcsi.plot_delay_angle_map(*scene("1")[:2], ax=ax).lines
    assert profile.get_xdata()[profile.get_ydata().argmax()] == pytest.approx(100, abs=7)


def test_the_error_of_csi_leaves_out_the_common_phase_and_the_masked_tones(ax):
    band = make_link(subcarriers=64).on_air().downlink
    truth = fddcsi.channel_response(band, DELAY, ANGLE, [1, 0.5])
    true, csi, error = fddcsi.plot_csi(band, 1.1j * truth, truth, ax=ax, antenna=1).lines
    expected = np.where(band.mask, 20 * np.log10(abs(truth[:, 1])), np.nan)
    for line, offset in ((true, 0), (csi, 0.83), (error, -20)):
        np.testing.assert_allclose(line.get_ydata(), expected + offset, atol=0.01)
    assert "-20.0 dB" in error.get_label()


def test_no_paths_make_an_empty_plot_and_mistakes_are_named(ax):
    band, h, paths = scene("4")
    assert not len(fddcsi.plot_paths(paths[:0], ax=ax).collections[0].get_offsets())
    with pytest.raises(ValueError, match=r"link\.uplink"):
        fddcsi.plot_delay_angle_map(paths.link, h, ax=ax)
    with pytest.raises(ValueError, match="shape"):
        fddcsi.plot_csi(band, h.T, ax=ax)
    with pytest.raises(ValueError, match="antenna must be from 0 to 3"):
        fddcsi.plot_csi(band, h, ax=ax, antenna=4)
