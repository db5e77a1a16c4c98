import numpy as np
import pytest
from gnuradio.fddcsi import plots
from gnuradio.fddcsi.core.link import Link
from gnuradio.fddcsi.estimation.delay_angle_map import delay_angle_map
from support import physics
from support.arrays import ARRAYS
from support.links import make_link
from support.measurements import ANGLE, CARRIER, DELAY, GAIN, SPACING, channel


def band(antennas=8, mask=None):
    return Link(
        antennas=antennas,
        subcarriers=128,
        subcarrier_spacing=SPACING,
        uplink_carrier=CARRIER,
        downlink_carrier=CARRIER,
        uplink_mask=mask,
    ).uplink


def test_each_path_peaks_at_its_delay_angle_and_power():
    mask = np.arange(128) >= 4
    h = np.where(mask[:, None], channel(128, 8), np.nan)
    result = delay_angle_map(band(mask=mask), h)
    for delay, angle, gain in zip(DELAY, ANGLE, GAIN, strict=True):
        near = abs(result.delay - delay) < 40e-9
        power = result.power_db[near]
        row, column = np.unravel_index(power.argmax(), power.shape)
        assert result.delay[near][row] == pytest.approx(delay, abs=2e-9)
        assert result.angle[column] == pytest.approx(angle, abs=0.02)
        assert power.max() == pytest.approx(20 * np.log10(abs(gain)), abs=0.1)
    assert np.ptp(result.delay) < 0.3 / SPACING


def lone_path(name, angle, elevation):
    """A band on that array, and a path at 200 ns whose power is -6 dB."""
    uplink = make_link(antennas=None, array=ARRAYS[name], subcarriers=48).uplink
    gain = [0.5j] if uplink.array.polarisations == 1 else [[0.1, 0.7j]]
    return uplink, physics.response(uplink, [200e-9], [angle], gain, elevation=[elevation])


@pytest.mark.parametrize(
    ("name", "angle"), [("panel", 0.6), ("two polarisations", -0.3), ("ring", 0.6), ("cloud", 2.5)]
)
def test_both_maps_find_a_path_from_above(name, angle):
    uplink, h = lone_path(name, angle, 0.4)
    over_delay, sky = plots.delay_angle_map(uplink, h), plots.azimuth_elevation_map(uplink, h)
    for found, axes, expected, step in (
        (over_delay, (over_delay.delay * 1e6, over_delay.angle), (0.2, angle), 0.04),
        (sky, (sky.angle, sky.elevation), (angle, 0.4), 0.04),
    ):
        peak = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
        assert [axes[0][peak[0]], axes[1][peak[1]]] == pytest.approx(expected, abs=step)
        assert found.power_db.max() == pytest.approx(-6.2, abs=0.3)


@pytest.mark.parametrize("name", ARRAYS)
def test_no_array_loses_a_path_between_the_elevations_that_are_searched(name):
    uplink, h = lone_path(name, -0.9, 0.77)
    power_db = 10 * np.log10(np.mean(abs(h) ** 2))
    assert plots.delay_angle_map(uplink, h).power_db.max() == pytest.approx(power_db, abs=0.5)


def test_silence_and_one_antenna_give_a_finite_map():
    result = delay_angle_map(band(1), np.zeros((128, 1)))
    assert np.isfinite(result.power_db).all()


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="shape"):
        delay_angle_map(band(), channel(128, 8).T)
    with pytest.raises(ValueError, match="NaN"):
        delay_angle_map(band(), np.full((128, 8), np.nan))
    with pytest.raises(ValueError, match="delay_range"):
        delay_angle_map(band(), channel(128, 8), (1e-6, 0))


def test_the_suffix_chooses_a_figures_format(tmp_path):
    figure, axes = plots.new_figure()
    plots.draw_delay_angle_map(axes, delay_angle_map(band(), channel(128, 8)))
    plots.save_figure(figure, tmp_path / "map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(ValueError, match=r"\.png"):
        plots.check_figure_path(tmp_path / "map.docx")
