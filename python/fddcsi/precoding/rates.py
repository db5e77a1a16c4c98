"""What beams are worth to their users: SINR and rate, from a channel or from received data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.metrics import FLOOR_DB, Channel

_GROUP_TONES = 12  # over which received data gives one SINR: a resource block of LTE and 5G
_MOST_SINR = 1e12  # what single precision can show


def sinr(weights: ArrayLike, channel: ArrayLike, snr_db: ArrayLike) -> NDArray[np.float64]:
    """Each user's signal over its interference and noise, [..., user, subcarrier], not in dB.

    Args:
        weights: The beams, [..., user, subcarrier, antenna].
        channel: The true channels, in the same shape. Each user's scale does not matter.
        snr_db: [..., user] or one for all: what a user would get from one antenna at unit power.
    """
    beams, truth = user_channels("weights", weights), user_channels("channel", channel)
    if beams.shape[-3:] != truth.shape[-3:]:
        raise ValueError(f"weights {beams.shape} and channel {truth.shape} must have one shape")
    if not (np.isfinite(beams).all() and np.isfinite(truth).all()):
        raise ValueError("weights and channel must be finite")
    heard = abs(np.swapaxes(unit_power(truth), -3, -2) @ np.moveaxis(beams, -3, -1)) ** 2
    own = np.einsum("...kuu->...uk", heard)
    others = np.einsum("...kuv,uv->...uk", heard, 1 - np.eye(truth.shape[-3]))
    noise = 10 ** (-for_each_user("snr_db", snr_db, own.shape[:-1]) / 10)
    return own / (others + noise[..., None])


def sum_rate(weights: ArrayLike, channel: ArrayLike, snr_db: ArrayLike) -> Any:
    """Σ log2(1 + SINR) over the users, in bit/s/Hz: a float, or one for each item of a batch.

    It is the mean over the subcarriers given. The arguments are those of `sinr`.
    """
    rates = np.log2(1 + sinr(weights, channel, snr_db)).sum(axis=-2).mean(axis=-1)
    return rates if rates.ndim else float(rates)


def measured_sinr(received: Channel, sent: Channel) -> NDArray[np.float64]:
    """The SINR of each group of neighbouring tones, from known data [symbol, tone]."""
    starts = np.arange(0, max(sent.shape[1] - _GROUP_TONES + 1, 1), _GROUP_TONES)
    received, sent = received.astype(complex), sent.astype(complex)

    def over_groups(cells: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(cells.sum(axis=0), starts)

    cells, total = over_groups(np.ones(sent.shape)), over_groups(abs(received) ** 2)
    signal = abs(over_groups(received * sent.conj())) ** 2 / over_groups(abs(sent) ** 2)
    rest = np.maximum(total - signal, total / _MOST_SINR + np.finfo(float).tiny)
    # Fitting one gain takes a cell's worth of the noise for signal; this removes that bias.
    return np.maximum(((cells - 2) * signal / rest - 1) / cells, 0)


def user_channels(name: str, values: ArrayLike) -> Channel:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or array.ndim < 3 or not array.size:
        raise ValueError(
            f"{name} must be numbers of shape [..., user, subcarrier, antenna], not "
            f"{array.dtype} {array.shape}"
        )
    return array


def for_each_user(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    try:
        spread = np.broadcast_to(np.asarray(values, float), shape)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one number, or one for each user: {shape}") from None
    if np.isnan(spread).any():
        raise ValueError(f"{name} holds NaN")
    return np.clip(spread, FLOOR_DB, -FLOOR_DB)


def unit_power(channels: Channel) -> Channel:
    """Each [subcarrier, antenna] channel at unit mean power on its tones; zero if not finite."""
    each: dict[str, Any] = {"axis": (-2, -1), "keepdims": True}
    scaled = np.where(np.isfinite(channels).all(**each), channels, 0).astype(complex)
    peak = abs(scaled).max(**each)
    scaled /= np.where(peak > 0, peak, 1)  # so that no square overflows
    entries = scaled.any(axis=-1, keepdims=True).sum(**each) * scaled.shape[-1]
    return scaled * np.sqrt(entries / np.maximum((abs(scaled) ** 2).sum(**each), 1))
