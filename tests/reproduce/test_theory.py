"""The experiments' parts and curves against closed forms."""

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.evaluation.noise import with_noise
from gnuradio.fddcsi.reproduce.bounds import Bounds, cramer_rao_bound, pairing_errors
from gnuradio.fddcsi.reproduce.experiment import column, select
from gnuradio.fddcsi.reproduce.full_band import FullBand
from gnuradio.fddcsi.reproduce.methods import find_paths, loop_options
from gnuradio.fddcsi.reproduce.scenarios import Scenario
from gnuradio.fddcsi.reproduce.setting import Setting, cluster, separated_turns


def rows_of(experiment):
    (result,) = experiment.results(trial() for trial in experiment.trials())
    return result.rows


def db(ratio):
    return 10 * np.log10(ratio)


def paper_vector(mu, nu, tones, antennas):
    """u(μ, ν) as the paper writes it."""
    p, a = (
        np.exp(-2j * np.pi * (np.arange(count) - count // 2) * turns)
        for count, turns in ((tones, mu), (antennas, nu))
    )
    return np.kron(p, a)


@pytest.mark.parametrize(("tones", "antennas"), [(128, 32), (64, 32), (5, 2)])
def test_the_bounds_invert_a_numerical_fisher_matrix(tones, antennas):
    def signal(point):
        return (point[2] + 1j * point[3]) * paper_vector(*point[:2], tones, antennas)

    point, snr = np.array([0.3, -0.2, 1.2, 1.6]), 4
    slopes = np.array([signal(point + step) - signal(point - step) for step in 1e-7 * np.eye(4)])
    variances = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / 2e-7**2))
    assert cramer_rao_bound(snr, tones, antennas) == pytest.approx(variances[0] * tones**2, 1e-5)
    assert cramer_rao_bound(snr, antennas, tones) == pytest.approx(variances[1] * antennas**2, 1e-5)


def test_only_a_real_array_departs_from_the_papers_channel_model():
    expected = paper_vector(0.03, np.sin(1.1) / 2, 1200, 32).reshape(1200, 32)
    for squint in (False, True):
        link = Setting(seed=0, trials=1, squint=squint).link(32, 1200)
        for band in (link.uplink, link.downlink):
            error = fddcsi.nmse_db(fddcsi.channel_response(band, 0.03 / 75e3, 1.1, 1), expected)
            assert error > -20 if squint else error < -90


def test_paths_keep_their_separation_around_the_circle():
    random = np.random.default_rng(0)
    turns = np.sort([separated_turns(random, 15, 32) for _ in range(200)])
    assert abs(turns).max() <= 0.5
    assert np.diff(turns, append=turns[:, :1] + 1).min() * 32 == pytest.approx(1.005, abs=0.005)


def test_pairing_wraps_and_leaves_out_a_missed_path():
    truth = np.array([[0.1, 0.499], [0.3, 0.0], [-0.2, 0.2]])
    found = np.array([[0.4, 0.4], [-0.201, 0.2], [0.1, -0.499]])
    errors = pairing_errors(truth, found, (100, 10))
    np.testing.assert_allclose(errors, [[0, 0.02], [-0.1, 0]], atol=1e-9)


def test_both_methods_reach_the_bounds():
    rows = rows_of(Bounds(Setting(seed=1, trials=12)))
    assert len(rows) == 28 and max(column(rows, "missed_paths")) == 0
    for method in ("published", "enhanced"):
        for name in ("delay", "angle"):
            excess = [
                row[f"{name}_error_db"] - row[f"{name}_bound_db"]
                for row in select(rows, method=method)
            ]
            assert db(np.mean(10 ** (np.array(excess) / 10))) == pytest.approx(0, abs=0.7)


@pytest.fixture(scope="module")
def two_path_rows():
    return rows_of(Scenario(Setting(seed=1, trials=16), "a", 4))


# A fit takes up the noise of one observation for each complex unknown. Each of the 2 paths has
# one in its gain, and one in its delay and angle together. There are 300 pilots and 4 antennas.
@pytest.mark.parametrize(
    ("method", "estimate", "expected", "tolerance"),
    [
        ("benchmark", "ls", 1, 0.05),
        ("benchmark", "lmmse", 2 / 300, 0.6),
        ("benchmark", "lmmse_joint", 2 / 1200, 1),
        ("published", "uplink", 4 / 4800, 1),
        ("enhanced", "uplink", 4 / 4800, 1),
        # The uplink's delays and angles, and gains from 150 pilots each with the paper's power:
        # 4 antennas add up to 16. Our own power would give 4 dB more.
        ("published", "type2_k4", 2 / 4800 + 2 / (150 * 16), 1.5),
    ],
)
def test_error_over_noise_follows_the_count_of_unknowns(
    two_path_rows, method, estimate, expected, tolerance
):
    errors = np.array(column(two_path_rows, "mse_db", method=method, estimate=estimate))
    assert len(errors) == 5
    assert db(np.mean(10 ** (errors / 10))) == pytest.approx(db(expected), abs=tolerance)


def test_nmse_is_mse_less_the_snr(two_path_rows):
    for row in two_path_rows:
        assert row["nmse_db"] == pytest.approx(row["mse_db"] - row["snr_db"], abs=0.2)


def test_the_published_downlink_is_the_papers_least_squares():
    link, random = Setting(seed=0, trials=1).link(4, 1200), np.random.default_rng(2)
    rays = cluster(random, 100e-9)
    uplink, downlink = (
        fddcsi.channel_response(band, rays.delay, rays.angle, rays.gains(random))
        for band in (link.uplink, link.downlink)
    )
    paths = find_paths("published", link, with_noise(random, uplink, 1), 1)
    places = list(zip(paths.delay * 75e3, np.sin(paths.angle) / 2, strict=True))
    basis = np.transpose([paper_vector(*place, 1200, 4) for place in places]).reshape(1200, 4, -1)
    beams = basis[600].conj()
    pilots = np.einsum("kml,mj->kjl", basis[::4], beams).reshape(-1, len(paths))
    gains = np.linalg.pinv(pilots) @ (downlink[::4] @ beams).ravel()
    csi = fddcsi.run_loop(link, paths, downlink, **loop_options("published")).csi
    assert fddcsi.nmse_db(csi, basis @ gains) < -30


def test_inference_of_one_path_errs_as_its_delay_does():
    rows = rows_of(FullBand(Setting(seed=1, trials=200, delay_spread=0)))
    assert len(rows) == 2048 and sum(column(rows, "in_band")) == 600
    # Far from the band the delay's error dominates. A Gaussian's median square is 0.455 σ², and
    # the six rays add up to one path whose power is about exponential: a median of 2/3 for both.
    phase_variance = (2 * np.pi * 1024 / 600) ** 2 * cramer_rao_bound(100, 600, 1)
    for method in ("published", "enhanced"):
        inferred = rows[0][f"{method}_inferred_median_nmse_db"]
        assert inferred == pytest.approx(db(2 / 3 * phase_variance), abs=2)
        assert rows[0][f"{method}_reconstructed_median_nmse_db"] < inferred
