"""`run_stream` scores the right CSI at the right moment. The loops have tests of their own."""

import numpy as np
import pytest
from gnuradio import fddcsi
from support import physics
from support.links import make_link

LINK = make_link(subcarriers=96)
DOPPLER = 20.0  # Hz, up for one path and down for the other


def two_paths(band, time):
    carrier = band.carrier / LINK.downlink_carrier
    gain = np.exp(2j * np.pi * DOPPLER * carrier * time * np.array([1, -1]))
    return physics.response(band, [200e-9, 1500e-9], [0.0, np.pi / 6], gain)


@pytest.mark.parametrize(
    ("options", "turnaround", "age"),
    [({}, 0.9e-3, 2e-3), ({"ahead": 1.5, "period": 3e-3}, 0.9e-3, 4.5e-3), ({}, 2.5e-3, 4e-3)],
)
def test_held_csi_ages_as_theory_says_and_predicted_csi_does_not(options, turnaround, age):
    link = make_link(subcarriers=96, turnaround=turnaround)
    result = fddcsi.run_stream(link, two_paths, 16, 30, **options)
    # Two equal paths, each turned by ±φ, leave 2 - 2 cos φ.
    expected = 10 * np.log10(2 - 2 * np.cos(2 * np.pi * DOPPLER * age))
    assert np.median(result.held_nmse_db[8:]) == pytest.approx(expected, abs=0.5)
    assert np.median(result.nmse_at_use_db[8:]) < -37 and np.median(result.nmse_db[8:]) < -37
    assert np.isnan(result.nmse_db[0]) == (turnaround > link.sounding_period)
    np.testing.assert_allclose(result.true_csi, two_paths(link.downlink, result.time[-1]))
    assert result.nmse_at_use_db[-1] == fddcsi.aligned_nmse_db(result.csi, result.true_csi)


def test_the_ends_hear_noise_and_share_no_clock(monkeypatch):
    soundings, pilots = [], []  # as heard, and true
    plan, answer = fddcsi.StationLoop.plan, fddcsi.UserLoop.answer

    def planning(station, sounding, time):
        sent = plan(station, sounding, time)
        downlink = two_paths(LINK.downlink, time + LINK.turnaround)[sent.subcarrier]
        soundings.append([sounding, two_paths(LINK.uplink, time)])
        pilots.append([np.sum(downlink * sent.weights, axis=1)[:, None]])
        return sent

    def answering(user, announcement, received):
        pilots[-1].insert(0, received[:, None])
        return answer(user, announcement, received)

    monkeypatch.setattr(fddcsi.StationLoop, "plan", planning)
    monkeypatch.setattr(fddcsi.UserLoop, "answer", answering)
    result = fddcsi.run_stream(LINK, two_paths, 8, 20, pilot_type=2, comb=1)
    assert set(result.pilots) == {96}
    for heard, true in np.swapaxes(soundings, 0, 1), np.swapaxes(pilots, 0, 1):
        gain_db = 10 * np.log10(np.mean(abs(true) ** 2) / 2)
        assert np.mean(fddcsi.aligned_nmse_db(heard, true)) == pytest.approx(-20 - gain_db, abs=0.5)
        assert np.median(fddcsi.nmse_db(heard, true)) > -6


def test_losses_are_seeded_and_take_the_share_asked_for():
    first, again = (fddcsi.run_stream(LINK, two_paths, 60, 20, loss=0.3, seed=2) for _ in range(2))
    np.testing.assert_array_equal(first.nmse_at_use_db, again.nmse_at_use_db)
    assert np.mean(first.report_bytes == 0) == pytest.approx(0.3, abs=0.12)
    assert np.mean(np.isnan(first.nmse_db)) == pytest.approx(1 - 0.7**2, abs=0.12)
    deaf = fddcsi.run_stream(LINK, two_paths, 3, 20, loss=1)
    assert not deaf.nmse_at_use_db.any() and deaf.model_mismatch.all()


@pytest.mark.parametrize("scene", [fddcsi.MovingScene(3, speed=5), fddcsi.RandomScene(3)])
def test_a_scene_is_met_at_the_moment_of_use(scene):
    result = fddcsi.run_stream(LINK, scene, 3, 20, seed=4)
    moves = isinstance(scene, fddcsi.MovingScene)
    paths = scene.at(LINK, 4, 3 * 2e-3 + 0.9e-3) if moves else scene.draw(LINK, 4, 3)
    assert fddcsi.nmse_db(result.true_csi, paths.downlink_channel(LINK)) < -100
    assert result.nmse_db[0] < -25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel": np.ones((96, 4))}, "a scene or a function"),
        ({"channel": lambda band, time: np.ones((4, 96))}, "channel at 0 s .* transpose"),
        ({"soundings": 0}, "soundings"),
        ({"loss": 10}, "share from 0 to 1"),
        ({"period": 0}, "period"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fddcsi.run_stream(**{"link": LINK, "channel": two_paths, "soundings": 2} | changes)
