import numpy as np
import pytest
from gnuradio import fddcsi
from support.streams import Ends, Walk, random_chains, speed_of, stream_link


def uncalibrated(array, seed=0, **options):
    link = stream_link(array)
    ends = Ends(link, Walk(link, seed, speed_of(link, 0.1)), seed=seed, **options)
    rng = np.random.default_rng(seed)
    ends.rx, ends.tx = random_chains(link.uplink, rng), random_chains(link.downlink, rng)
    return ends


def learning(array="8", seed=0, **options):
    return uncalibrated(array, seed, self_calibrate=True, **options)


def cost(ends):
    """The error in dB, and the bytes both ways."""
    return ends.error_db(16), np.mean(ends.sizes[-16:]) * 2


def chain_error_db(learnt, true):
    """After the common delay, phase and turn of a line, which nothing can tell."""
    ratio = learnt / true
    spectrum = abs(np.fft.fft2(ratio, (32 * len(ratio), 64 * ratio.shape[1]))) ** 2
    return 10 * np.log10(1 - spectrum.max() / ratio.size / np.sum(abs(ratio) ** 2))


@pytest.mark.parametrize(("array", "loss_db"), [("4", 3), ("16", 3), ("4x2x2", 4.5)])
def test_random_chains_come_to_cost_little(array, loss_db):
    costs = []
    for seed in range(2):
        ends, ideal = learning(array, seed), uncalibrated(array, seed)
        ideal.rx = ideal.tx = 1
        assert not ends.station.self_calibration.converged
        costs.append([cost(ends.run(32)), cost(ideal.run(32))])
        assert ends.station.self_calibration == fddcsi.SelfCalibration(True, (), (), 0, False)
    (error, size), (ideal_error, ideal_size) = np.mean(costs, axis=0)
    assert error < ideal_error + loss_db and size < 1.3 * ideal_size


def test_it_does_no_harm_to_a_calibrated_array():
    ends, plain = learning(seed=1), uncalibrated("8", seed=1)
    ends.rx = ends.tx = plain.rx = plain.tx = 1
    (error, size), (plain_error, plain_size) = cost(ends.run(24)), cost(plain.run(24))
    assert error < plain_error + 1 and size < 1.1 * plain_size


def test_the_learnt_chains_are_the_true_ones_and_can_be_stored(tmp_path):
    ends = learning(seed=2).run(30)
    calibration = ends.station.calibration
    assert chain_error_db(calibration.rx, ends.rx) < -29
    assert chain_error_db(calibration.tx, ends.tx) < -30
    calibration.save(tmp_path / "learnt.npz")
    ends.station = fddcsi.StationLoop(
        ends.link, self_calibrate=True, calibration=tmp_path / "learnt.npz"
    )
    assert ends.run(1).held_db(ahead=0) < -26 and sum(ends.sizes[-1]) < 60


@pytest.mark.parametrize("side", ["rx", "tx"])
def test_a_jump_is_noticed_and_learnt(side):
    ends = learning(seed=3).run(30)
    getattr(ends, side)[:, 7] *= 1j
    assert ends.run(24).station.self_calibration.jumps == 1
    assert chain_error_db(getattr(ends.station.calibration, side), getattr(ends, side)) < -29
    assert ends.station.self_calibration.converged and ends.error_db() < -21.5


def test_a_slow_drift_is_followed():
    ends = learning(seed=4).run(20)
    for _ in range(200):  # 30° in all, which would leave -13 dB
        for chains in ends.rx, ends.tx:
            chains[:, [2, 5]] *= np.exp(1j * np.radians(0.15))
        ends.run(1)
    assert ends.station.self_calibration.jumps == 0
    assert chain_error_db(ends.station.calibration.rx, ends.rx) < -19
    assert ends.error_db() < -22


def test_dead_chains_are_named():
    ends = learning(seed=5).run(20)
    ends.rx[:, 1] = ends.tx[:, 6] = 0
    state = ends.run(30).station.self_calibration
    assert (state.dead_rx, state.dead_tx) == ((1,), (6,))
    assert ends.error_db() < -19


def test_one_users_direction_makes_the_angles_true():
    ends = learning(seed=6)
    walk = ends.channel = Walk(ends.link, 6, speed_of(ends.link, 0.1), rays=1)
    ends.station.set_direction(walk.angle[0])
    assert ends.run(30).station.self_calibration.absolute_angles
    assert ends.station.paths.angle[:2] == pytest.approx(walk.angle[:2], abs=0.02)
    assert ends.error_db() < -27


def test_a_budget_spreads_the_measurement_over_reports():
    ends = learning(seed=7, feedback_bits=128).run(60)
    assert max(report for _, report in ends.sizes) <= 128 // 8 + 8
    assert ends.station.self_calibration.converged and ends.error_db() < -24


def test_it_learns_from_scenes_that_never_repeat():
    ends = learning("4", seed=8)
    for seed in range(24):
        ends.channel = Walk(ends.link, seed, rays=1, span_db=8, fading_db=4)
        ends.run(1)
    assert ends.station.self_calibration.converged
    assert chain_error_db(ends.station.calibration.tx, ends.tx) < -28


def test_without_it_an_uncalibrated_line_is_flagged():
    assert uncalibrated("8").run(5).station.reconstruct().model_mismatch
