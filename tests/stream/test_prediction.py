import numpy as np
import pytest
from gnuradio import fddcsi
from support.streams import Ends, Walk, speed_of, stream_link

LINK = stream_link()


def walking(wavelengths, seed=0, link=LINK, **options):
    return Ends(link, Walk(link, seed, speed_of(link, wavelengths)), seed=seed, **options)


@pytest.mark.parametrize(
    ("array", "limit_db"), [("4", -23), ("16", -25), ("4x2", -21), ("2x2x2", -21), ("ring8", -23)]
)
def test_a_walker_is_predicted_on_any_array(array, limit_db):
    runs = [walking(0.3, seed, stream_link(array)).run(24) for seed in range(3)]
    assert np.median([ends.error_db() for ends in runs]) < limit_db
    assert np.median([ends.held_db() for ends in runs]) > -8


@pytest.mark.parametrize("wavelengths", [0, 0.002, 0.02, 0.1, 1.5])
def test_prediction_is_never_clearly_worse_than_holding(wavelengths):
    ends = walking(wavelengths, seed=1)
    excess = [ends.run(1).score()[0] - ends.held_db() for _ in range(30)]
    assert np.mean(excess) < 0.2 and max(excess) < 3


@pytest.mark.parametrize(("pilot_type", "gain_db"), [(1, 12), (2, 8)])
def test_a_still_users_error_falls_as_a_means_does_and_costs_next_to_nothing(pilot_type, gain_db):
    runs = [walking(0, seed, snr_db=10, pilot_type=pilot_type) for seed in range(3)]
    first = np.mean([ends.error_db(3) for ends in runs])
    later = np.mean([ends.run(40).error_db(3) for ends in runs])
    assert later < first - gain_db  # a mean of 40 gains 16 dB, but finds more paths to pay for
    announcement, report = np.mean([ends.sizes[-10:] for ends in runs], axis=(0, 1))
    assert announcement < 6.5 and report < 10


def test_a_path_that_only_the_downlink_has_is_found():
    walk = Walk(LINK, 2, speed_of(LINK, 0.2))
    walk.add_downlink_path(LINK, 1.2e-6, -0.9, 0.7)
    assert Ends(LINK, walk).run(20).error_db() < -24


def test_a_still_user_who_sets_off_is_not_taken_for_still():
    walk = Walk(LINK, 3, speed_of(LINK, 0.2))
    start = 20.1 * LINK.sounding_period
    ends = Ends(LINK, lambda band, time: walk(band, max(time - start, 0))).run(21)
    errors, estimates = ends.scores(20).T
    assert np.sum(errors - estimates > 5) <= 1 and np.median(errors[-5:]) < -22


@pytest.mark.parametrize("wavelengths", [0, 0.2])
def test_the_estimate_covers_age(wavelengths):
    ends = walking(wavelengths, seed=4).run(30)
    errors, estimates = np.array([ends.score(ahead) for ahead in (1, 3, 10, 30, 3000)]).T
    assert (np.diff(estimates) >= 0).all() and estimates[-1] > -3
    assert max(errors - estimates) < 4


def test_the_estimate_is_honest():
    runs = [walking(speed, seed).run(16) for seed in range(5, 9) for speed in (0, 0.3)]
    errors, estimates = np.concatenate([ends.scores(6) for ends in runs]).T
    assert np.median(abs(errors - estimates)) < 2.5 and np.mean(errors - estimates > 3) < 0.1
    assert not any(ends.station.reconstruct().model_mismatch for ends in runs)


def test_a_user_who_is_too_fast_is_named():
    def verdict(wavelengths):
        walk = Walk(LINK, 0, speed_of(LINK, wavelengths), rays=2)
        ends = Ends(LINK, walk).run(20)
        return ends.station.predict(ends.pilot_time + LINK.sounding_period), ends.score()[0]

    (slow, _), (fast, error) = verdict(0.2), verdict(60)
    assert not slow.too_fast and fast.too_fast and fast.estimated_nmse_db > error - 3 > -13


def test_the_uplink_tells_a_doppler_from_its_alias_between_the_pilots():
    link = stream_link("16")
    runs = [Ends(link, Walk(link, seed, speed_of(link, 0.8), rays=1)) for seed in range(5)]
    errors, estimates = np.array([ends.run(24).score(ahead=0.5) for ends in runs]).T
    assert np.median(errors) < -25 and max(errors - estimates) < 4


def test_the_period_that_is_kept_counts_rather_than_the_links():
    ends = walking(0.3)
    ends.station = fddcsi.StationLoop(stream_link(sounding_period=50e-3))
    assert ends.run(24).error_db() < -24


@pytest.mark.parametrize(("bits", "limit_db"), [(16, -3), (32, -19), (256, -22.5)])
def test_a_budget_is_kept_and_buys_accuracy(bits, limit_db):
    ends = walking(0.2, feedback_bits=bits).run(24)
    assert ends.error_db() < limit_db
    assert max(report for _, report in ends.sizes) <= bits // 8 + 8


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_do_not_matter(scale):
    plain, scaled = walking(0.2), walking(0.2)
    walk = scaled.channel
    scaled.channel = lambda band, time: scale * walk(band, time)
    scaled._variance *= scale**2
    assert scaled.run(16).error_db() == pytest.approx(plain.run(16).error_db(), abs=2)
