"""Beams that serve several users on the same tones. docs/theory/precoding.md derives them."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.cores import available_cores
from ..core.metrics import FLOOR_DB, Channel
from .rates import for_each_user, unit_power, user_channels

STALE_NMSE_DB = -5.0  # a null this shallow is hardly one
_COSTLY_SHARE = 0.1  # of a user's power that nulling the others leaves it: a loss of 10 dB
_ERROR_SHARES = 2.0  # two users in one place seem to differ by up to the sum of their errors
_LEAST_FLOOR = 1e-9  # keeps the solve regular; single precision nulls no deeper
_SELECTION_TONES = 64  # enough for a mean over the band

Floats = NDArray[np.float64]


def zero_forcing_weights(
    csi: ArrayLike,
    snr_db: ArrayLike,
    estimated_nmse_db: ArrayLike | None = None,
    *,
    flagged: ArrayLike | None = None,
) -> NDArray[np.complex64]:
    """Regularised zero forcing: each user's beam, which keeps away from the other users.

    The users who are served share unit power on each tone equally. A user is left out, and has
    zero weights, if its CSI is stale (an error above -5 dB), flagged, zero or not finite, or if it
    cannot be separated from the others. If all are stale, the best of them is served alone.

    Args:
        csi: [..., user, subcarrier, antenna]. Each user's may have its own scale, delay and phase.
            From a list of `Reconstruction`, `estimated_nmse_db` and `model_mismatch` are the
            defaults of the errors and the flags.
        snr_db: [..., user] or one for all: what a user would get from one antenna at unit power.
        estimated_nmse_db: Likewise, the error of each user's CSI. None for perfect CSI.
        flagged: Likewise, true for a user to leave out.

    Returns:
        Weights in the shape of `csi`. The station sends Σ weights[user] · symbol[user].
    """
    channels = user_channels("csi", csi)
    if estimated_nmse_db is None:
        estimated_nmse_db = _attribute(csi, "estimated_nmse_db", FLOOR_DB)
    if flagged is None:
        flagged = _attribute(csi, "model_mismatch", False)
    shape = channels.shape[:-2]
    noise = 10 ** (-for_each_user("snr_db", snr_db, shape) / 10)
    nmse_db = for_each_user("estimated_nmse_db", estimated_nmse_db, shape)
    trusted = for_each_user("flagged", flagged, shape) == 0
    weights = np.zeros(channels.shape, np.complex64)

    def solve(at: tuple[int, ...]) -> None:
        known = unit_power(channels[at])
        error = 10 ** (nmse_db[at] / 10)
        floor = np.maximum(noise[at] + error, _LEAST_FLOOR)
        usable = trusted[at] & known.any(axis=(1, 2))
        served = np.flatnonzero(usable & (nmse_db[at] <= STALE_NMSE_DB))
        if usable.any() and not len(served):  # a lone beam needs no nulls
            served = np.array([np.where(usable, error, np.inf).argmin()])
        served = served[_separable(known[served], error[served], floor[served])]
        if len(served):
            weights[at][served] = _beams(known[served], floor[served])

    if len(shape) == 1:
        solve(())
    else:
        with ThreadPoolExecutor(available_cores()) as pool:
            list(pool.map(solve, np.ndindex(shape[:-1])))
    return weights


def _attribute(csi: Any, name: str, default: float) -> NDArray[Any]:
    if isinstance(csi, list | tuple) and any(hasattr(user, name) for user in csi):
        return np.array([getattr(user, name, default) for user in csi])
    return np.array(default)


def _beams(known: Channel, floor: Floats) -> Channel:
    rows = known.transpose(1, 0, 2)
    beams = np.linalg.solve(_gram(rows) + len(floor) * np.diag(floor), rows).conj()
    norms = np.linalg.norm(beams, axis=2, keepdims=True) * np.sqrt(len(floor))
    return (beams / np.where(norms > 0, norms, 1)).transpose(1, 0, 2)


def _gram(rows: Channel) -> Channel:
    return rows @ rows.conj().transpose(0, 2, 1)


def _separable(known: Channel, error: Floats, floor: Floats) -> list[int]:
    """The users who stay, after leaving out one at a time."""
    users = list(range(len(known)))
    if len(users) < 2:
        return users
    tones = np.flatnonzero(known.any(axis=(0, 2)))
    gram = _gram(known[:, tones[:: -(-len(tones) // _SELECTION_TONES)]].transpose(1, 0, 2))

    def among(some: list[int]) -> Channel:
        return gram[:, some][:, :, some]

    def rate(some: list[int]) -> float:
        return _expected_rate(among(some), floor[some])

    while len(users) > 1:
        share = _own_share(among(users))
        hidden = share < _ERROR_SHARES * error[users]
        suspects = np.flatnonzero(hidden if hidden.any() else share < _COSTLY_SHARE)
        if not len(suspects):
            break
        rest = max((users[:at] + users[at + 1 :] for at in suspects), key=rate)
        if not hidden.any() and rate(rest) <= rate(users):
            break
        users = rest
    return users


def _own_share(gram: Channel) -> Floats:
    """The part of each user's power that lies outside the span of the others' channels."""
    inverse = np.linalg.inv(gram + _LEAST_FLOOR * np.eye(gram.shape[1]))
    outside = 1 / np.einsum("kuu->ku", inverse).real
    return outside.sum(axis=0) / (np.einsum("kuu->u", gram).real + _LEAST_FLOOR)


def _expected_rate(gram: Channel, floor: Floats) -> float:
    inverse = np.linalg.inv(gram + len(floor) * np.diag(floor))
    response = gram @ inverse
    squared_norms = np.einsum("kuv,kvu->ku", inverse, response).real
    heard = abs(response) ** 2 / np.maximum(squared_norms, np.finfo(float).tiny)[:, None]
    own = np.einsum("kuu->ku", heard)
    return float(np.log2(1 + own / (heard.sum(axis=2) - own + len(floor) * floor)).sum())
