"""The two methods, as the experiments run them."""

from dataclasses import replace
from typing import Any

from ..core.link import Link
from ..core.metrics import Channel
from ..estimation import PathEstimator, Paths

_NO_FLOOR_DB = 100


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


def loop_options(method: str) -> dict[str, Any]:
    """For `run_loop`. The paper's user fits no delay of its own: both ends are on one clock."""
    return {"method": method, "common_delay": method != "published"}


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
