"""Errors between two channels of shape [subcarrier, antenna]."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Channel = NDArray[np.complexfloating[Any, Any]]

FLOOR_DB = -300.0


def decibels(power_ratio: float) -> float:
    return max(10 * float(np.log10(power_ratio)), FLOOR_DB) if power_ratio else FLOOR_DB


def nmse_db(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> float:
    """Error power over channel power, on the subcarriers where `mask` is true."""
    estimate, truth = _masked_pair(estimate, truth, mask)
    return decibels(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2))


def aligned_nmse_db(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> float:
    """`nmse_db` after one common delay and phase, which two free clocks leave undefined."""
    return nmse_db(align(estimate, truth, mask), truth, mask)


def beamforming_loss_db(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None
) -> float:
    """Received power lost by matching each subcarrier's beam to `estimate`, not to `truth`."""
    estimate, truth = _masked_pair(estimate, truth, mask)
    norms = np.sum(abs(estimate) ** 2, axis=1)
    received = abs(np.sum(estimate.conj() * truth, axis=1)[norms > 0]) ** 2 / norms[norms > 0]
    return -decibels(received.sum() / np.sum(abs(truth) ** 2))


def align(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Channel:
    """`estimate` with the one delay and phase that bring it nearest to `truth`."""
    return np.asarray(estimate) * alignment(estimate, truth, mask)[:, None]


def alignment(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Channel:
    """The phasor for each subcarrier that `align` applies."""
    estimate, truth = _masked_pair(estimate, truth, mask)
    correlation = np.sum(estimate.conj() * truth, axis=1)
    ramp = delay_ramp(len(correlation), strongest_delay(correlation))
    return ramp * np.exp(1j * np.angle(np.vdot(ramp, correlation)))


def delay_ramp(subcarriers: int, delay: float) -> Channel:
    """The response of a pure delay, given in cycles per subcarrier."""
    return np.exp(-2j * np.pi * (np.arange(subcarriers) - subcarriers // 2) * delay)


def strongest_delay(response: Channel) -> float:
    """The delay, in cycles per subcarrier, whose ramp best matches `response`."""
    size = 1 << (8 * len(response) - 1).bit_length()
    delay = (int(abs(np.fft.ifft(response, size)).argmax()) / size + 0.5) % 1 - 0.5
    slope = 2j * np.pi * (np.arange(len(response)) - len(response) // 2)
    for _ in range(3):
        terms = response * np.exp(slope * delay)
        value, first, second = terms.sum(), (slope * terms).sum(), (slope**2 * terms).sum()
        curvature = (value.conjugate() * second).real + abs(first) ** 2
        if curvature >= 0:
            break
        delay -= np.clip((value.conjugate() * first).real / curvature, -1 / size, 1 / size)
    return float(delay)


def _masked_pair(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None
) -> tuple[Channel, Channel]:
    first, second = np.array(estimate, complex), np.array(truth, complex)
    if first.ndim != 2 or first.shape != second.shape:
        raise ValueError(
            f"channels must share one [subcarrier, antenna] shape, not {first.shape} and "
            f"{second.shape}"
        )
    if mask is not None:
        unused = ~np.asarray(mask, bool)
        if unused.shape != first.shape[:1]:
            raise ValueError(f"mask must be {len(first)} booleans, one for each subcarrier")
        first[unused] = second[unused] = 0
    if not second.any():
        raise ValueError("the true channel is zero, so no error can be measured against it")
    return first, second
