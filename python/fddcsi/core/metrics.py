"""Errors between two channels of shape [subcarrier, antenna], or between batches of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .cores import available_cores

Channel = NDArray[np.complexfloating[Any, Any]]

FLOOR_DB = -300.0
_LEAST_VALUES_FOR_THREADS = 1 << 13  # in one channel; with fewer, NumPy mostly holds the GIL


def decibels(power_ratio: float) -> float:
    return max(10 * float(np.log10(power_ratio)), FLOOR_DB) if power_ratio else FLOOR_DB


def array_decibels(power: ArrayLike) -> NDArray[np.float64]:
    return 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10), dtype=float))


def nmse_db(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Any:
    """Error power over channel power, in dB: Σ|estimate - truth|² / Σ|truth|².

    Args:
        estimate, truth: [..., subcarrier, antenna]. Leading axes are batch axes, and broadcast.
        mask: [..., subcarrier], true on the subcarriers that count; all do by default.

    Returns:
        A float, or an array in the shape of the batch.
    """
    return _over_batch(_nmse_db, estimate, truth, mask)


def aligned_nmse_db(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Any:
    """`nmse_db` after one common delay and phase, which two free clocks leave undefined.

    Each channel of a batch has its own.
    """
    return _over_batch(_aligned_nmse_db, estimate, truth, mask)


def beamforming_loss_db(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None
) -> Any:
    """Received power lost by matching each subcarrier's beam to `estimate`, not to `truth`.

    The arguments and the result are as for `nmse_db`.
    """
    return _over_batch(_beamforming_loss_db, estimate, truth, mask)


def align(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Channel:
    """`estimate` with the one delay and phase that bring it nearest to `truth`."""
    return np.asarray(estimate) * alignment(estimate, truth, mask)[:, None]


def alignment(estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None) -> Channel:
    """The phasor for each subcarrier that `align` applies."""
    return _alignment(*_masked_pair(estimate, truth, mask))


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


def _nmse_db(estimate: Channel, truth: Channel) -> float:
    return decibels(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2))


def _aligned_nmse_db(estimate: Channel, truth: Channel) -> float:
    return _nmse_db(estimate * _alignment(estimate, truth)[:, None], truth)


def _beamforming_loss_db(estimate: Channel, truth: Channel) -> float:
    norms = np.sum(abs(estimate) ** 2, axis=1)
    beamed = norms != 0
    received = abs(np.sum(estimate.conj() * truth, axis=1)[beamed]) ** 2 / norms[beamed]
    return -decibels(received.sum() / np.sum(abs(truth) ** 2))


def _alignment(estimate: Channel, truth: Channel) -> Channel:
    correlation = np.sum(estimate.conj() * truth, axis=1)
    ramp = delay_ramp(len(correlation), strongest_delay(correlation))
    return ramp * np.exp(1j * np.angle(np.vdot(ramp, correlation)))


def _over_batch(
    metric: Callable[[Channel, Channel], float],
    estimate: ArrayLike,
    truth: ArrayLike,
    mask: ArrayLike | None,
) -> Any:
    """One channel at a time on each core, so that a batch needs little memory beyond its input."""
    first, second = np.asarray(estimate), np.asarray(truth)
    if max(first.ndim, second.ndim) <= 2 and (mask is None or np.ndim(mask) <= 1):
        return metric(*_masked_pair(first, second, mask))
    used = np.ones(second.shape[-2:-1], bool) if mask is None else np.atleast_1d(mask)
    try:
        batch = np.broadcast_shapes(first.shape[:-2], second.shape[:-2], used.shape[:-1])
    except ValueError:
        raise ValueError(
            f"the batch axes of the estimate {first.shape}, the truth {second.shape} and the mask "
            f"{used.shape} do not broadcast; channels are [..., subcarrier, antenna]"
        ) from None
    parts = [
        np.broadcast_to(each, batch + each.shape[-own:])
        for each, own in ((first, 2), (second, 2), (used, 1))
    ]

    def one(index: tuple[int, ...]) -> float:
        return metric(*_masked_pair(*(part[index] for part in parts)))

    if math.prod(second.shape[-2:]) < _LEAST_VALUES_FOR_THREADS:
        return np.reshape(list(map(one, np.ndindex(batch))), batch)
    with ThreadPoolExecutor(available_cores()) as threads:
        return np.reshape(list(threads.map(one, np.ndindex(batch))), batch)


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
