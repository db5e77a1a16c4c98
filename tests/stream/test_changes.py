"""One change of the channel at a time, each of which a part of the loop is there for."""

import numpy as np
from support.physics import response
from support.streams import Ends, Walk, random_chains, speed_of, stream_link

LINK = stream_link("8")
CELL = 1 / (LINK.subcarriers * LINK.subcarrier_spacing)


class Rays:
    """Rays of (delay in cells, angle, Doppler in cycles a period), whose gains can be changed."""

    def __init__(self, link, *rays):
        self.link, (self.cells, self.angle, self.doppler) = link, np.transpose(rays)
        self.up, self.down = np.ones((2, len(rays)), complex) / len(rays) ** 0.5
        self.bend = 0  # cycles, times the periods squared

    def __call__(self, band, time):
        periods = time / self.link.sounding_period
        turns = (self.doppler * periods + self.bend * periods**2) * band.carrier / 3.8e9
        gain = self.up if band.carrier < 3.6e9 else self.down
        return response(band, self.cells * CELL, self.angle, gain * np.exp(2j * np.pi * turns))


def three_rays(link=LINK):
    return Rays(link, (0, 0.1, 0.2), (3, -0.5, -0.1), (7, 0.6, 0.05))


def test_the_pilots_are_aimed_along_the_paths():
    link = stream_link("32")
    ends = Ends(link, Rays(link, (0, 0.3, 0)), snr_db=40)
    # 0.6 of the power is in beams, two thirds of that in the path's own, which gains 32.
    assert 12 < np.mean(abs(ends.announce()[1]) ** 2) < 14.5


def test_a_jump_in_the_downlink_alone_restarts_the_prediction():
    rays = three_rays()
    ends = Ends(LINK, rays).run(30)
    rays.down *= [1, -1, 1j]
    assert ends.run(4).error_db(4) < -30


def test_a_path_that_is_found_late_has_no_false_past():
    rays = three_rays()
    rays.up[2] = rays.down[2] = 0
    ends = Ends(LINK, rays).run(30)
    rays.up[2] = rays.down[2] = 0.1
    assert ends.run(2).error_db(5) < -28.9


def test_paths_that_have_gone_are_dropped():
    rays = three_rays()
    ends = Ends(LINK, rays).run(10)
    rays.up[1:] = rays.down[1:] = 0
    assert len(ends.run(60).station._session.table) == 1


def test_the_timing_is_found_when_the_strongest_path_is_blocked():
    rays = three_rays()
    rays.down[:] = 1, 0.3, 0.3
    ends = Ends(LINK, rays, snr_db=20).run(20)
    rays.down[0] = 0
    assert ends.run(1).held_db(ahead=0) < -31.5


def test_one_symbol_serves_many_paths():
    link = stream_link("32", subcarriers=256)
    runs = [
        Ends(link, Walk(link, seed, count=9, rays=1, span_db=8), pilot_type=2) for seed in range(6)
    ]
    assert np.mean([ends.run(1).held_db(ahead=0) for ends in runs]) < -22.2


def test_a_channel_with_more_paths_than_allowed_is_flagged():
    link = stream_link("2x2")
    ends = Ends(link, Walk(link, 0, count=7, rays=1, span_db=3), feedback_bits=48, max_paths=4)
    csi = ends.run(1).station.reconstruct()
    assert csi.model_mismatch and abs(csi.estimated_nmse_db - ends.held_db(ahead=0)) < 2


def test_the_bursts_phases_are_found_though_every_path_fades():
    rng = np.random.default_rng(0)
    places = [(3 * path, 0.3 * path - 0.5) for path in range(4)] * 2
    rays = Rays(LINK, *((*place, rng.uniform(-0.3, 0.3)) for place in places))
    rays.up *= np.exp(2j * np.pi * rng.random(8))
    assert Ends(LINK, rays, snr_db=25).run(12).error_db(12) < -29


def test_dopplers_that_drift_are_followed():
    rays = three_rays()
    rays.bend = np.array([0, 1.5e-3, -1.5e-3])
    assert Ends(LINK, rays, snr_db=25).run(30).error_db(10) < -28.7


def test_a_creeping_user_is_not_averaged():
    rays = three_rays()
    rays.doppler *= 2e-3
    assert Ends(LINK, rays).run(60).error_db(40) < -35.2


def test_true_angles_outlast_a_chains_jump():
    link, rng = stream_link("4"), np.random.default_rng(0)
    walk = Walk(link, 6, speed_of(link, 0.1), count=3, rays=1)
    ends = Ends(link, walk, self_calibrate=True)
    ends.rx, ends.tx = random_chains(link.uplink, rng), random_chains(link.downlink, rng)
    ends.station.set_direction(walk.angle[0])
    ends.run(24).rx[:, 3] *= 1j
    assert ends.run(20).station.self_calibration.absolute_angles
    assert abs(ends.station.paths.angle[0] - walk.angle[0]) < 0.03
