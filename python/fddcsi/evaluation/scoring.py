"""Scoring a station's result against a simulator's truth. No receiver imports this."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.link import Band
from ..core.metrics import (
    Channel,
    aligned_nmse_db,
    beamforming_loss_db,
    strongest_delay,
)
from ..downlink import infer_downlink
from ..estimation import Paths
from ..precoding import equalize, precode, zero_forcing_weights
from ..precoding.qam import pattern_quality, qam_pattern


@dataclass(frozen=True)
class Scores:
    """In dB, each after one common delay and phase."""

    uplink_nmse_db: float
    inferred_nmse_db: float
    downlink_nmse_db: float
    beamforming_loss_db: float


def score(
    paths: Paths, csi: Channel, true_uplink: Channel, air_downlink: Channel, true_downlink: Channel
) -> Scores:
    """`paths` come from `in_frame_of`. Only `true_downlink` includes the radios' chains."""
    link = paths.link
    return Scores(
        uplink_nmse_db=aligned_nmse_db(paths.uplink_channel(), true_uplink, link.uplink_mask),
        inferred_nmse_db=aligned_nmse_db(infer_downlink(paths), air_downlink, link.downlink_mask),
        downlink_nmse_db=aligned_nmse_db(csi, true_downlink, link.downlink_mask),
        beamforming_loss_db=beamforming_loss_db(csi, true_downlink, link.downlink_mask),
    )


def perfect_rates(
    band: Band, channels: Channel, noise: NDArray[np.float64], order: int, count: int, seed: int
) -> NDArray[np.float64]:
    """The rate that each user would measure on `count` values of its pattern, with perfect CSI.

    The frame meets only the true `channels` [user, subcarrier, antenna] and the `noise` variances,
    so whatever else the radios and the users' motion do to real frames counts against the loop.
    """
    users, rng = len(channels), np.random.default_rng(seed)
    snr_db = 10 * np.log10(np.mean(abs(channels[:, band.mask]) ** 2, axis=(1, 2)) / noise)
    data = np.stack([qam_pattern(order, count, user) for user in range(users)])
    frame = precode(band, zero_forcing_weights(channels, snr_db), data)
    rates = np.zeros(users)
    for user, variance in enumerate(noise):
        heard = np.einsum("skm,km->sk", frame, channels[user])
        heard += np.sqrt(variance / 2) * rng.normal(size=(*heard.shape, 2)).view(complex)[..., 0]
        symbols = equalize(band, heard, variance, user, users).symbols
        rates[user] = pattern_quality(band, symbols, order, user).rate
    return rates


def in_frame_of(paths: Paths, true_uplink: Channel) -> Paths:
    """`paths` without the burst's timing and the receiver's gain, to compare with true ones."""
    band = paths.link.uplink
    fit, truth = (h * band.mask[:, None] for h in (paths.uplink_channel(), true_uplink))
    if not fit.any():
        return paths
    shift = strongest_delay(np.sum(fit.conj() * truth, axis=1)) / band.subcarrier_spacing
    scale = np.linalg.norm(truth) / np.linalg.norm(fit)
    return replace(paths, delay=paths.delay + shift, gain=paths.gain * scale)
