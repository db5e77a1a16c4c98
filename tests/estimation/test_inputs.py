"""What the estimator accepts and refuses, and what its result must not depend on."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio.fddcsi import PathEstimator
from gnuradio.fddcsi.estimation import PathTracker
from support.links import make_link
from support.multipath import clustered, delay_cell, separated

LINK = make_link(uplink_mask=np.arange(300) % 50 != 7)
RNG = np.random.default_rng(0)
SOUNDING = separated(RNG, LINK.uplink, 5).sounding(RNG)


def assert_same(paths, expected):
    for field in ("delay", "angle", "gain", "noise_variance", "residual_power"):
        np.testing.assert_array_equal(getattr(paths, field), getattr(expected, field))


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize(
    ("scale", "dtype"),
    [(scale, np.complex64) for scale in (1e-30, 1e-6, 1e-4, 1e4, 1e6, 1e30)]
    + [(1e-140, complex), (1e140, complex)],
)
def test_scale_changes_only_gains_and_powers(method, scale, dtype):
    estimator = PathEstimator(LINK, method=method)
    expected = estimator.estimate(SOUNDING)
    paths = estimator.estimate((SOUNDING.astype(complex) * scale).astype(dtype))
    np.testing.assert_allclose(paths.delay, expected.delay, atol=1e-5 * delay_cell(LINK.uplink))
    np.testing.assert_allclose(paths.angle, expected.angle, atol=1e-5)
    np.testing.assert_allclose(paths.gain / scale, expected.gain, rtol=1e-4)
    assert paths.noise_variance / scale**2 == pytest.approx(expected.noise_variance, rel=1e-4)


def misaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), values.dtype, offset=1).reshape(values.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        misaligned,
        lambda values: values.tolist(),
        lambda values: values.astype(">c8"),
        lambda values: values.astype(np.clongdouble),
        lambda values: np.repeat(values, 2, axis=1)[:, ::2],
        lambda values: values[::-1].copy()[::-1],
    ],
)
def test_any_layout_gives_the_same_paths(convert):
    estimator = PathEstimator(LINK)
    assert_same(estimator.estimate(convert(SOUNDING)), estimator.estimate(SOUNDING))


def test_one_antenna_may_be_a_vector_of_whole_numbers():
    paths = PathEstimator(make_link(antennas=1)).estimate(np.full(300, 3))
    np.testing.assert_allclose([*paths.delay, *paths.angle, *paths.gain], [0, 0, 3], atol=1e-5)


@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_masked_tones_may_hold_anything(dtype):
    spoiled = SOUNDING.astype(dtype)
    spoiled[~LINK.uplink_mask] = [np.nan, np.inf, 1e30, -1]
    estimator = PathEstimator(LINK)
    assert_same(estimator.estimate(spoiled), estimator.estimate(SOUNDING))


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_value_that_is_not_finite_is_named(value):
    spoiled = SOUNDING.copy()
    spoiled[123, 2] = value
    with pytest.raises(ValueError, match="NaN or infinity at subcarrier 123, antenna 2"):
        PathEstimator(LINK).estimate(spoiled)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (SOUNDING.T, r"shape \(300, 4\).*transpose it"),
        (SOUNDING[1:], r"not \(299, 4\)"),
        (SOUNDING.ravel(), "shape"),
        (None, "shape"),
        (np.full((300, 4), "1"), "must hold numbers"),
        (np.full((300, 4), 1e200), "over 1e150"),
    ],
)
def test_a_bad_channel_is_refused(channel, message):
    with pytest.raises(ValueError, match=message):
        PathEstimator(LINK).estimate(channel)


@pytest.mark.parametrize("kind", [PathEstimator, PathTracker])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_path": 3}, "nearest known one is 'max_paths'"),
        ({"method": "publish"}, "nearest known one is 'published'"),
        ({"stopping_rule": "residual_power"}, "needs a known noise_variance"),
        ({"false_alarm_rate": 1}, "false_alarm_rate"),
        ({"noise_variance": -1}, "noise_variance"),
        ({"noise_variance": np.nan}, "noise_variance"),
        ({"dynamic_range_db": 0}, "dynamic_range_db"),
        ({"max_paths": 10**6}, "max_paths"),
        ({"oversampling": 2}, "pair"),
        ({"oversampling": (0, 1)}, "oversampling"),
        ({"cyclic_rounds": -1}, "cyclic_rounds"),
        ({"narrowband": "no"}, "narrowband"),
    ],
)
def test_a_bad_option_is_refused(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(LINK, **options)


def test_a_grid_too_large_is_refused():
    with pytest.raises(ValueError, match="limit"):
        PathEstimator(make_link(subcarriers=4096, antennas=1024), oversampling=(16, 1))


@pytest.mark.parametrize("method", ["enhanced", "published"])
def test_a_shared_estimator_gives_what_a_new_one_gives(method):
    rng = np.random.default_rng(1)
    soundings = [clustered(rng, LINK.uplink).sounding(rng, snr) for snr in (-5, 0, 10, 20, 30)]
    expected = [PathEstimator(LINK, method=method).estimate(each) for each in soundings]
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(PathEstimator(LINK, method=method).estimate, soundings * 8)
    for paths, alone in zip(results, expected * 8, strict=True):
        assert_same(paths, alone)


@pytest.mark.parametrize("workers", [None, 1, 3])
def test_a_batch_gives_what_each_sounding_gives_alone(workers):
    rng, estimator = np.random.default_rng(2), PathEstimator(LINK, max_paths=4)
    soundings = [separated(rng, LINK.uplink, 1 + index % 5).sounding(rng) for index in range(14)]
    batch = np.reshape(soundings, (2, 7, *LINK.uplink.shape)).swapaxes(0, 1)
    found = estimator.estimate(batch, workers=workers)
    assert found.shape == (7, 2)
    for index in np.ndindex(7, 2):
        assert_same(found[index], estimator.estimate(batch[index]))
    assert estimator.estimate(batch[:0]).shape == (0, 2)


def test_a_batch_names_the_sounding_that_is_bad():
    batch = np.array([SOUNDING] * 5)
    batch[3, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"at \[3\] of the batch.*subcarrier 1, antenna 2"):
        PathEstimator(LINK).estimate(batch)
    with pytest.raises(ValueError, match="must end in the shape"):
        PathEstimator(LINK).estimate(batch.T)


def test_a_pickled_estimator_keeps_its_options_and_paths_pickle_too():
    estimator = PathEstimator(LINK, method="published", max_paths=3, oversampling=(3, 2))
    copy, paths = pickle.loads(pickle.dumps((estimator, estimator.estimate(SOUNDING))))
    assert len(paths) == 3
    assert_same(copy.estimate(SOUNDING), paths)


def test_the_portable_kernels_pass_the_same_tests():
    here = Path(__file__).parent
    files = [here / f"test_{name}.py" for name in ("model", "accuracy", "arrays", "tracker")]
    statistics = (
        "cramer_rao or false_alarms or no_worse_than or better_than"  # slow, on no other kernel
    )
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    command += ["-k", f"not ({statistics})"]
    environment = os.environ | {"FDDCSI_SIMD": "portable"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
