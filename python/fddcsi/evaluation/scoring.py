"""Scoring a station's result against a simulator's truth. No receiver imports this."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.metrics import (
    Channel,
    aligned_nmse_db,
    beamforming_loss_db,
    strongest_delay,
)
from ..downlink import infer_downlink
from ..estimation import Paths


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


def in_frame_of(paths: Paths, true_uplink: Channel) -> Paths:
    """`paths` without the burst's timing and the receiver's gain, to compare with true ones."""
    band = paths.link.uplink
    fit, truth = (h * band.mask[:, None] for h in (paths.uplink_channel(), true_uplink))
    if not fit.any():
        return paths
    shift = strongest_delay(np.sum(fit.conj() * truth, axis=1)) / band.subcarrier_spacing
    scale = np.linalg.norm(truth) / np.linalg.norm(fit)
    return replace(paths, delay=paths.delay + shift, gain=paths.gain * scale)
