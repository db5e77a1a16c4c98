"""Receiver noise, for the loops that run on known channels."""

import numpy as np
from numpy.typing import NDArray

from ..core.checks import finite_number, whole_number
from ..core.metrics import Channel

MOST_SNR_DB = 200  # either way; keeps the noise within single precision

Seed = int | np.random.Generator


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(whole_number("seed", seed, 0, 1 << 63))


def checked_snr_db(snr_db: float | None) -> float | None:
    if snr_db is not None and abs(finite_number("snr_db", snr_db)) > MOST_SNR_DB:
        raise ValueError(f"snr_db must be from -{MOST_SNR_DB} to {MOST_SNR_DB}, not {snr_db}")
    return snr_db


def noise_variance(power: float, snr_db: float | None) -> float:
    """Zero if there is no SNR."""
    return 0.0 if checked_snr_db(snr_db) is None else power * 10 ** (-(snr_db or 0) / 10)


def mean_power(values: Channel) -> float:
    return float(np.mean(np.square(abs(values), dtype=float)))


def white_noise(random: np.random.Generator, shape: tuple[int, ...], variance: float) -> Channel:
    noise = random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    return noise * np.float32(np.sqrt(variance / 2))


def with_noise(random: np.random.Generator, values: Channel, variance: float) -> Channel:
    return values + white_noise(random, values.shape, variance) if variance else values


def pilot_noise(
    random: np.random.Generator,
    subcarrier: NDArray[np.integer],
    weights: Channel,
    added: float,
    measured: float,
) -> Channel:
    """Noise that leaves each pilot's total noise independent of every other's.

    A measured channel holds noise of variance `measured`. The pilots of one tone, whose weights
    are the rows of W, all meet the same draw of it, with covariance measured · W Wᴴ, and the user
    would take that for channel. This noise has covariance level · I - measured · W Wᴴ, so the
    total is white. The level is `measured + added`, or more where that matrix needs it.
    """
    if not measured or not len(subcarrier):
        return white_noise(random, subcarrier.shape, added)
    _, tone, counts = np.unique(subcarrier, return_inverse=True, return_counts=True)
    row = np.empty_like(tone)
    row[np.argsort(tone, kind="stable")] = np.concatenate([np.arange(each) for each in counts])
    stacked = np.zeros((len(counts), counts.max(), weights.shape[1]), complex)
    stacked[tone, row] = weights

    directions, singular, _ = np.linalg.svd(stacked, full_matrices=False)
    shared = measured * singular[..., None] ** 2
    level = np.maximum(shared[:, :1], measured + added)
    white = white_noise(random, (*stacked.shape[:2], 1), 1)
    along = directions.conj().swapaxes(1, 2) @ white
    noise = np.sqrt(level) * white + directions @ (
        along * (np.sqrt(level - shared) - np.sqrt(level))
    )
    return noise[tone, row, 0]
