"""Linear minimum mean square error estimates: the paper's benchmark, and its reference."""

import numpy as np
from numpy.typing import NDArray

from ..core.metrics import Channel

_MOST_TONES = 1280  # at a time, since the work grows with their cube
_FILLING_ROUNDS = 4
_FALSE_TAP_RATE = 1e-3
_LEAST_NOISE = 1e-10  # of the strongest tap; keeps a noiseless measurement solvable


def known_paths_lmmse(
    responses: Channel, powers: NDArray[np.float64], heard: Channel, noise: float
) -> Channel:
    """The gains of independent paths, from their [observation, path] responses and mean powers."""
    responses = responses.astype(complex)
    matched = responses.conj().T
    return np.linalg.solve(matched @ responses + np.diag(noise / powers), matched @ heard)


def smoothed(measured: Channel) -> tuple[Channel, float]:
    """The LMMSE estimate of a [subcarrier, antenna] measurement, and the variance of its noise.

    The covariance comes from the measurement's own power delay profile, and the noise from that
    profile's median, so the echoes must leave half of the delay axis empty. Null tones are zero.
    """
    parts = np.array_split(measured.astype(complex), -(-len(measured) // _MOST_TONES))
    estimates, noises, tones = [], [], [part.any(axis=1).sum() for part in parts]
    for part in parts:
        estimate, noise = _smoothed_part(part) if part.any() else (part, 0.0)
        estimates.append(estimate)
        noises.append(noise)
    return np.concatenate(estimates), float(np.average(noises, weights=tones))


def _smoothed_part(measured: Channel) -> tuple[Channel, float]:
    from scipy import linalg

    valid = np.asarray(measured.any(axis=1))
    estimate = measured
    # Null tones smear the profile, so each round fills them from the last one's estimate.
    for _ in range(1 if valid.all() else _FILLING_ROUNDS):
        profile, noise = _delay_profile(np.where(valid[:, None], measured, estimate), valid)
        covariance = linalg.toeplitz(np.fft.fft(profile)[: len(valid)] / len(profile))[:, valid]
        factor = linalg.cho_factor(covariance[valid] + noise * np.eye(valid.sum()))
        estimate = covariance @ linalg.cho_solve(factor, measured[valid])
    return estimate, noise


def _delay_profile(filled: Channel, valid: NDArray[np.bool_]) -> tuple[NDArray[np.float64], float]:
    """The power density over delay with the noise taken out, and that noise."""
    from scipy.special import gammaincinv

    tones, antennas = filled.shape
    window = np.hanning(tones + 2)[1:-1]
    taps = np.fft.ifft(filled * window[:, None], 4 * tones, axis=0, norm="forward")
    profile = np.mean(abs(taps) ** 2, axis=1) / np.sum(window[valid] ** 2)
    # A tap of noise alone is the mean of one exponential variable for each antenna.
    median, limit = gammaincinv(antennas, [0.5, 1 - _FALSE_TAP_RATE]) / antennas
    noise = max(np.median(profile) / median, _LEAST_NOISE * profile.max())
    if (empty := profile[profile < limit * noise]).size:  # the echoes raised the first median
        noise = max(np.median(empty) / median, _LEAST_NOISE * profile.max())
    return np.where(profile > limit * noise, profile - noise, 0), float(noise)
