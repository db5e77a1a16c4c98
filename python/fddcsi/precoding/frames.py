"""Putting CSI to use: beamforming data on the downlink, and equalising it at the user.

CSI is known only up to a common delay and phase, so a frame opens with a reference symbol on the
same beam, one for each user in turn. The data of all users follows at once on the usable tones,
lowest first, symbol after symbol.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.link import Band
from ..core.metrics import Channel, decibels, delay_ramp, strongest_delay

Symbols = NDArray[np.complex64]

MAX_FRAME_SYMBOLS = 64  # OFDM symbols of data
MAX_MAGNITUDE = 4.0
_SMOOTHING_WIDTHS = (1, 3, 5, 9, 17, 33, 65)  # in tones


@dataclass(frozen=True, eq=False)
class Equalized:
    symbols: Symbols
    power_db: float  # received on a tone, noise aside, for data of unit power


def matched_weights(csi: ArrayLike) -> Symbols:
    """The weights [..., subcarrier, antenna] that bring a user most power, at unit power a tone.

    A tone whose CSI is zero or not finite is sent from antenna 0 alone.
    """
    channel = np.array(csi, complex)
    if channel.ndim < 2 or not channel.size:
        raise ValueError(f"csi must end in the axes [subcarrier, antenna], not {channel.shape}")
    unknown = ~(np.isfinite(channel).all(axis=-1) & channel.any(axis=-1))
    channel[unknown] = np.arange(channel.shape[-1]) == 0
    channel /= abs(channel).max(axis=-1, keepdims=True)  # so that no square overflows
    return (channel.conj() / np.linalg.norm(channel, axis=-1, keepdims=True)).astype(np.complex64)


def blind_weights(band: Band, frame: int) -> Symbols:
    """The same power without CSI: from one antenna, each in its turn so that none is lucky.

    Averaged over directions no beam delivers more, and a single antenna has no nulls.
    """
    weights = np.zeros(band.shape, np.complex64)
    weights[:, frame % band.antennas] = 1
    return weights


def checked_symbols(band: Band, data: NDArray[Any]) -> Symbols:
    most = MAX_FRAME_SYMBOLS * np.count_nonzero(band.mask)
    if data.dtype != np.complex64 or data.ndim != 1 or not 0 < data.size <= most:
        raise ValueError(f"data must be a flat c32 vector of 1 to {most} values")
    if not np.isfinite(data).all():
        raise ValueError("the data holds NaN or infinity")
    return data


def precode(band: Band, weights: Symbols, data: NDArray[Any]) -> Symbols:
    """The frame [symbol, subcarrier, antenna] for `data`; zeros fill its last symbol.

    For several users, `weights` and `data` both begin with an axis of users.
    """
    if weights.ndim == 2:
        weights, data = weights[None], data[None]
    users, tones = len(weights), np.count_nonzero(band.mask)
    if data.ndim != 2 or len(data) != users:
        raise ValueError(f"data must be a flat vector for each of {users} users, not {data.shape}")
    if max(abs(checked_symbols(band, stream)).max() for stream in data) > MAX_MAGNITUDE:
        # The whole burst would be backed off, its pilots too.
        raise ValueError(f"data must be of unit mean power; no value may pass {MAX_MAGNITUDE:g}")
    filling = np.zeros((users, -data.shape[1] % tones))
    cells = np.concatenate([np.eye(users).repeat(tones, axis=1), data, filling], axis=1)
    grid = np.zeros((band.subcarriers, cells.shape[1] // tones, users), np.complex64)
    grid[band.mask] = cells.reshape(users, -1, tones).T
    return np.ascontiguousarray((grid @ weights.transpose(1, 0, 2)).transpose(1, 0, 2))


def equalize(
    band: Band, heard: Symbols, noise_variance: float, user: int = 0, users: int = 1
) -> Equalized:
    """Undoes the channel of a frame that `user` of `users` heard as [symbol, subcarrier]."""
    if not 1 <= len(heard) - users <= MAX_FRAME_SYMBOLS:
        raise ValueError(
            f"a frame is a reference for each of {users} users and 1 to {MAX_FRAME_SYMBOLS} "
            f"symbols of data, not {len(heard)} symbols in all"
        )
    reference = np.where(band.mask, heard[user], 0).astype(complex)
    response = _smoothed(reference, band.mask, noise_variance)
    with np.errstate(all="ignore"):
        symbols = (heard[users:, band.mask] / response).astype(np.complex64).ravel()
    symbols[~np.isfinite(symbols)] = 0
    power = float(np.mean(abs(reference[band.mask]) ** 2))
    # Below its own standard error the difference means nothing.
    least = power / np.sqrt(len(response))
    return Equalized(symbols, decibels(max(power - noise_variance, least)))


def _smoothed(reference: Channel, mask: NDArray[np.bool_], noise_variance: float) -> Channel:
    """The usable tones of the moving average whose error is least, by Stein's estimate."""
    ramp = delay_ramp(len(reference), strongest_delay(reference))
    flat = reference / ramp
    candidates = []
    for width in (width for width in _SMOOTHING_WIDTHS if width <= len(mask)):
        sums, counts = (np.convolve(x, np.ones(width), "same")[mask] for x in (flat, mask))
        average = sums / counts
        risk = np.mean(abs(average - flat[mask]) ** 2 + 2 * noise_variance / counts)
        candidates.append((risk, average))
    return min(candidates, key=lambda candidate: candidate[0])[1] * ramp[mask]
