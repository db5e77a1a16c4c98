"""What the loops on known channels share: checked channels, pilots through them, and timing."""

import time
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.link import Band
from ..core.metrics import Channel
from ..downlink import PilotPlan
from ..loop import LoopPlan

Plan: TypeAlias = PilotPlan | LoopPlan


def checked_channel(name: str, band: Band, h: ArrayLike) -> Channel:
    """`h` as a complex [subcarrier, antenna] array that is zero on the masked tones."""
    values = np.asarray(h)
    if values.shape == band.shape[:1] and band.antennas == 1:
        values = values[:, None]
    if values.shape != band.shape:
        hint = "; transpose it" if values.shape == band.shape[::-1] else ""
        raise ValueError(
            f"{name} must have the shape {band.shape}, which is [subcarrier, antenna], "
            f"not {values.shape}{hint}"
        )
    if values.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold complex numbers, not {values.dtype}")
    values = np.where(band.mask[:, None], values, 0).astype(np.result_type(values, np.complex64))
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has NaN or infinity on a usable subcarrier")
    if not values.any():
        raise ValueError(f"{name} is zero on every usable subcarrier")
    return values


def pilots_through(h_downlink: Channel, plan: Plan) -> Channel:
    """[pilot]: what reaches the user of a plan's pilots, before noise."""
    return np.einsum("pm,pm->p", h_downlink[plan.subcarrier], plan.weights)


class Stopwatch:
    """Adds up the processor time that this thread spends inside its `with` blocks."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= time.thread_time()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.thread_time()
