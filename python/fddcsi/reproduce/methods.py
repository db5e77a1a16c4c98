"""The two methods as the experiments run them. Neither sees more than its end would."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.link import Link
from ..downlink import GainReport, PilotPlan, estimate_gains, plan_pilots, reconstruct
from ..estimation import PathEstimator, Paths
from .setting import Channel, with_noise

_NO_FLOOR_DB = 100


@dataclass(frozen=True)
class Exchange:
    channel: Channel
    pilots: int
    feedback_bytes: int


def find_paths(
    method: str, link: Link, heard: Channel, noise: float, oversampling: tuple[int, int] = (2, 4)
) -> Paths:
    """The published method is told the noise, as in the paper. The default is told nothing."""
    if method != "published":
        return PathEstimator(link).estimate(heard)
    return PathEstimator(
        link,
        method=method,
        noise_variance=noise,
        oversampling=oversampling,
        dynamic_range_db=_NO_FLOOR_DB,
    ).estimate(heard)


def exchange(
    method: str,
    paths: Paths,
    downlink: Channel,
    *,
    pilot_type: int = 1,
    comb: int = 4,
    noise: float = 0.0,
    random: np.random.Generator | None = None,
) -> Exchange:
    """Pilots through `downlink` and a report back, by way of the wire formats.

    Args:
        noise: Its variance on a pilot whose weights have unit norm, drawn from `random`.
    """
    plan = plan_pilots(paths.link, paths, pilot_type, comb, method=method)
    received = np.einsum("pm,pm->p", downlink[plan.subcarrier], plan.weights)
    if random is not None:
        received = with_noise(random, received, noise)
    heard = PilotPlan.from_bytes(plan.link, plan.to_bytes())
    report = estimate_gains(heard, received, common_delay=method != "published").to_bytes()
    channel = reconstruct(plan, GainReport.from_bytes(plan, report))
    return Exchange(np.asarray(channel), len(received), len(report))


def towards(paths: Paths, offset: float, subcarriers: int) -> Paths:
    """The same paths, on a link whose downlink lies `offset` Hz from the uplink."""
    link = replace(
        paths.link,
        downlink_carrier=paths.link.uplink_carrier + offset,
        downlink_subcarriers=subcarriers,
        downlink_mask=None,  # type: ignore[arg-type]
        fft_size=None,  # type: ignore[arg-type]
    )
    return replace(paths, link=link)
