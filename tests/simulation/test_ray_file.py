"""Scenes from a file of rays."""

import numpy as np
import pytest
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.simulation import RayScene, fdd_channel
from support.links import make_link
from support.physics import SPEED_OF_LIGHT, noise

LINK = make_link(antennas=None, array="3x2x2", subcarriers=60)


def make_rays():
    """Three users. The downlink lacks ray 1 and lists the rest backwards; ray 4 is padding."""
    rng = np.random.default_rng(0)
    outward, towards = rng.normal(size=(2, 3, 5, 3))
    shared = {
        "delay_s": rng.uniform(2e-7, 9e-7, (3, 5)),
        "station_direction": outward / np.linalg.norm(outward, axis=2, keepdims=True),
        "user_direction": towards / np.linalg.norm(towards, axis=2, keepdims=True),
    }
    arrays = {"line_of_sight": np.array([True, False, True])}
    for band, order in ("ul", [0, 1, 2, 3, 4]), ("dl", [3, 2, 0, 4]):
        rays = shared | {"gain": 1e-5 * noise(rng, (3, 5, 2, 2))}
        for name, values in rays.items():
            values[:, 4] = 0
            arrays[f"{band}_{name}"] = values[:, order]
    return arrays


def saved(tmp_path, arrays):
    np.savez(tmp_path / "rays.npz", **arrays)
    return tmp_path / "rays.npz"


@pytest.mark.parametrize(("prefix", "name"), [("ul", "uplink"), ("dl", "downlink")])
def test_the_channel_is_the_sum_of_a_bands_own_rays_at_unit_power(tmp_path, prefix, name):
    arrays, band = make_rays(), getattr(LINK, name)
    scene = RayScene(saved(tmp_path, arrays), users=[2, 1])
    delay, outward, gain = (
        arrays[f"{prefix}_{key}"][1] for key in ("delay_s", "station_direction", "gain")
    )
    # A ray from above or ahead comes first to the upper or foremost antennas; `angle` has its sign.
    lag = LINK.array.positions @ (outward * [1, -1, -1]).T / SPEED_OF_LIGHT
    cycles = np.multiply.outer(band.offsets, delay + lag) + band.carrier * lag
    expected = (gain[:, LINK.array.polarisation, 0].T * np.exp(-2j * np.pi * cycles)).sum(axis=2)
    paths = scene.at(LINK, 0, 0.0, user=1)
    channel = getattr(paths, f"{name}_channel")(LINK)
    assert nmse_db(channel, expected / np.sqrt(np.mean(abs(expected) ** 2))) < -80
    assert len(paths.delay) == 4
    assert scene.line_of_sight.tolist() == [True, False]


def test_one_level_step_explains_every_rays_delay_and_phase(tmp_path):
    arrays = make_rays()
    scene = RayScene(saved(tmp_path, arrays), speed=2)
    before, after = (scene.at(LINK, 5, time) for time in (0.0, 0.01))
    order = np.argsort(arrays["ul_delay_s"][0, :4])  # as the scene lists them
    nearer = (before.delay - after.delay) * SPEED_OF_LIGHT
    step, misfit, *_ = np.linalg.lstsq(arrays["ul_user_direction"][0, order, :2], nearer, None)
    assert np.linalg.norm(step) == pytest.approx(0.02, rel=1e-3) and misfit < 1e-15
    turned = before.downlink_gain * np.exp(2j * np.pi * 3.8e9 * nearer / SPEED_OF_LIGHT)[:, None]
    assert np.allclose(after.downlink_gain, turned)


def with_nan(values):
    return np.where(np.arange(values.size).reshape(values.shape) == 0, np.nan, values)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("dl_gain", None, "no array dl_gain"),
        ("ul_gain", lambda gain: gain[..., 0], r"ul_gain must have the shape \[user, ray, station"),
        ("ul_gain", lambda gain: np.tile(gain, (1, 1, 2, 1)), "4 polarisations"),
        ("ul_gain", with_nan, "ul_gain holds NaN"),
        ("dl_gain", lambda gain: (gain.T * [1, 0, 1]).T, "user 1 has no ray"),
        ("ul_delay_s", lambda delay: delay * 1e9, "in seconds"),
        ("ul_delay_s", with_nan, "finite"),
        ("ul_delay_s", lambda delay: delay + 0j, "real numbers"),
        ("dl_user_direction", lambda vectors: vectors[..., :2], r"\[user, ray, 3\], not \(3, 4, 2"),
        ("ul_station_direction", lambda vectors: 2 * vectors, "length 1"),
        ("line_of_sight", lambda sight: sight[:2], r"line_of_sight must have the shape \[user\]"),
    ],
)
def test_a_bad_file_names_itself_and_the_cause(tmp_path, name, change, cause):
    arrays = make_rays()
    values = arrays.pop(name)
    with pytest.raises(ValueError, match=f"rays.npz is not a file of rays: .*{cause}"):
        RayScene(saved(tmp_path, arrays | ({name: change(values)} if change else {})))


def test_users_that_the_file_lacks_are_refused(tmp_path):
    path = saved(tmp_path, make_rays())
    with pytest.raises(ValueError, match="from 0 to 2, not 3"):
        RayScene(path, users=[3])
    with pytest.raises(ValueError, match="has 3 users, so there is no user 3"):
        fdd_channel(LINK, scene=RayScene(path), users=4)
