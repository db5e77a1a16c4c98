"""`run_loop` against the loop written out, and against theory."""

import pickle

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.evaluation.noise import pilot_noise
from support import physics
from support.arrays import ARRAYS
from support.links import make_link

LINK = make_link(subcarriers=128)
DELAY, ANGLE = [200e-9, 900e-9], [0.3, -0.6]
UPLINK = physics.response(LINK.uplink, DELAY, ANGLE, [1, 0.5j])
DOWNLINK = physics.response(LINK.downlink, DELAY, ANGLE, [-0.4j, 0.9])


def mean_db(values):
    return 10 * np.log10(np.mean(10 ** (np.array(values) / 10)))


@pytest.mark.parametrize("method", ["enhanced", "published"])
def test_the_bytes_alone_give_the_csi(method):
    result = fddcsi.run_loop(LINK, UPLINK, DOWNLINK, 10, feedback_bits=64, comb=2, method=method)
    plan = fddcsi.PilotPlan.from_bytes(LINK, result.announcement)
    csi = fddcsi.reconstruct(plan, fddcsi.GainReport.from_bytes(plan, result.report))
    np.testing.assert_array_equal(result.csi, csi)
    assert result.nmse_db == fddcsi.nmse_db(csi, DOWNLINK) < -22
    assert result.report_bytes <= 16 and result.pilots == 64 * result.symbols == 128
    assert result.station_seconds > 0 and result.user_seconds > 0
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_each_band_has_the_snr_whatever_its_level():
    runs = [
        fddcsi.run_loop(LINK, 1e-6 * UPLINK, 50 * DOWNLINK, 5, seed=each) for each in range(200)
    ]
    # A fit takes up the noise of two entries for each path.
    assert mean_db([run.uplink_nmse_db for run in runs]) == pytest.approx(-5 - 21.1, abs=0.7)
    assert mean_db([run.nmse_db for run in runs]) == pytest.approx(-20.1, abs=1)


def test_the_snr_can_refer_to_a_given_power():
    paths = fddcsi.run_loop(LINK, UPLINK, DOWNLINK, 20, channel_power=4).paths
    assert paths.noise_variance == pytest.approx(0.04, rel=0.15)


def test_the_seed_alone_sets_the_uplinks_noise():
    def delays(**options):
        return list(fddcsi.run_loop(LINK, UPLINK, DOWNLINK, 10, **options).paths.delay)

    assert delays() == delays(pilot_type=2, feedback_bits=32) != delays(seed=1)


def test_masked_tones_may_hold_anything():
    link, broken = LINK.on_air(), np.where(np.arange(128)[:, None] == 64, np.nan, 1)
    assert fddcsi.run_loop(link, UPLINK * broken, DOWNLINK * broken, 20).nmse_db < -31


def on_array(name):
    link = make_link(antennas=None, array=ARRAYS[name], subcarriers=128)
    shape = (2, 2, link.array.polarisations)
    gains = physics.noise(np.random.default_rng(0), shape, 1).squeeze()
    bands = zip((link.uplink, link.downlink), gains, strict=True)
    return link, *(
        physics.response(band, DELAY, ANGLE, gain, elevation=[0.4, -0.2]) for band, gain in bands
    )


@pytest.mark.parametrize("name", ["panel", "two polarisations", "ring", "line with gaps"])
def test_any_array_is_served(name):
    link, uplink, downlink = on_array(name)
    result = fddcsi.run_loop(link, uplink, downlink, 15, feedback_bits=128)
    assert result.nmse_db == fddcsi.aligned_nmse_db(result.csi, downlink) < -29
    assert len(result.paths) == 2 and result.report_bytes <= 24


@pytest.mark.parametrize("name", ["line", "2x2"])
def test_a_channel_lost_in_noise_gives_flagged_zeros(name):
    result = fddcsi.run_loop(*on_array(name), snr_db=-60)
    assert not len(result.paths) and result.nmse_db == 0 and result.csi.model_mismatch


def test_what_needs_a_line_says_so():
    link, uplink, downlink = on_array("2x2")
    with pytest.raises(ValueError, match="needs a uniform line"):
        fddcsi.run_loop(link, uplink, downlink, method="published")
    with pytest.raises(ValueError, match="not its paths"):
        fddcsi.run_loop(link, fddcsi.PathEstimator(link).estimate(uplink), downlink)


@pytest.mark.parametrize("added", [0, 6])
def test_pilots_through_a_measurement_get_independent_noise(added):
    random, tones = np.random.default_rng(0), 4000
    beams = np.array([[1, 0], [1, 0], [0.6, 0.8j]])
    subcarrier, weights = np.tile(np.arange(tones), 3), beams.repeat(tones, axis=0)
    shared = np.sum(physics.noise(random, (tones, 2), 2)[subcarrier] * weights, axis=1)
    total = (shared + pilot_noise(random, subcarrier, weights, added, 2)).reshape(3, tones)
    level = max(2 * np.linalg.norm(beams, 2) ** 2, 2 + added)
    np.testing.assert_allclose(np.cov(total) / level, np.eye(3), atol=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h_uplink": UPLINK.T}, "h_uplink must have the shape .* transpose"),
        ({"h_downlink": 0 * DOWNLINK}, "h_downlink is zero"),
        ({"h_downlink": DOWNLINK * np.nan}, "h_downlink has NaN"),
        ({"snr_db": np.inf}, "snr_db"),
        ({"seed": -1}, "seed"),
        ({"feedbak_bits": 64}, "feedbak_bits"),
        ({"link": LINK.uplink}, "link must be a Link"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fddcsi.run_loop(**{"link": LINK, "h_uplink": UPLINK, "h_downlink": DOWNLINK} | changes)
