"""The station's last step: the downlink channel."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.metrics import decibels
from ..core.model import channel_response
from ..estimation import Paths
from .plan import PilotPlan, check_plan
from .planning import check_paths
from .report import GainReport

_VERDICT = ("estimated_nmse_db", "model_mismatch", "regularised", "too_fast")


class Reconstruction(np.ndarray):
    """A complex64 [subcarrier, antenna] downlink channel that says how far to trust it.

    Slices and copies keep the attributes; arithmetic gives plain arrays.

    Attributes:
        estimated_nmse_db: The expected error power over the channel's, on the usable tones.
        model_mismatch: The channel is unlike a few plane waves on a calibrated array, or nothing
            was heard. The true error may then be well above the estimated one.
        regularised: The pilots alone could not tell the announced paths apart, so the fit leant
            on their uplink powers.
        too_fast: From a loop's prediction: the user moves too far in a period to be predicted.
    """

    estimated_nmse_db: float = 0.0
    model_mismatch: bool = True
    regularised: bool = False
    too_fast: bool = False

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, Reconstruction):
            vars(self).update(vars(source))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:
            return self
        plain = array.view(np.ndarray)
        return plain if plain.ndim else plain[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return with_verdict, (np.asarray(self), *(getattr(self, name) for name in _VERDICT))


def reconstruct(plan: PilotPlan, report: GainReport) -> Reconstruction:
    """The downlink channel on every tone, with the common delay that the user reported."""
    check_plan(plan)
    if not isinstance(report, GainReport):
        raise ValueError(f"report must be a GainReport, not {type(report).__name__}")
    if report._plan.to_bytes() != plan.to_bytes():
        raise ValueError("the gain report belongs to another plan")
    content = report._content
    return with_verdict(
        plan._model.reconstruct(content),
        decibels(content.nmse),
        content.mismatch or plan._announced.mismatch,
        content.regularised,
    )


def infer_downlink(paths: Paths) -> NDArray[np.complex64]:
    """The downlink channel with no feedback: the uplink's paths, carried to the other band.

    It holds only if the gains do not change with frequency and each delay is known to a small
    part of 1 / (the gap between the carriers), which is seldom so.
    """
    check_paths(paths)
    link = paths.link
    gap = link.downlink_carrier - link.uplink_carrier
    gain = (paths.gain.T * np.exp(-2j * np.pi * gap * paths.delay)).T
    return channel_response(
        link.downlink, paths.delay, paths.angle, gain, paths.narrowband, elevation=paths.elevation
    )


def with_verdict(channel: NDArray[np.complex64], *verdict: float | bool) -> Reconstruction:
    result = channel.view(Reconstruction)
    vars(result).update(zip(_VERDICT, verdict, strict=False))
    return result


_with_verdict = with_verdict  # the name in pickles of the first release
