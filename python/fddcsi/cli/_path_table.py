"""The true paths of a simulated sounding beside those that were found."""

from typing import Any

import numpy as np

from ..blocks.loop_pdus import path_gains, read_paths
from ..blocks.pdu import Meta
from ..core.link import SPEED_OF_LIGHT, Link
from ..core.metrics import decibels
from ..estimation import Paths

RELATIVE_ANGLES = "Self-calibrated angles are known only up to a common turn"
_MOST_ROWS = 16  # of each kind


def true_and_found(link: Link, scores: Meta) -> tuple[Paths, Paths]:
    true = Paths(
        link=link,
        delay=scores["true_delay"],
        angle=scores["true_angle"],
        elevation=scores["true_elevation"],
        gain=path_gains(link, scores["true_uplink_gain"]),
    )
    return true, read_paths(link, scores, scores["path_gain"])


def path_table(link: Link, scores: Meta) -> list[str]:
    """Each true path beside the nearest found one, then the found ones that are left."""
    every = true_and_found(link, scores)
    true, found = (paths[np.sort(np.argsort(-paths.power)[:_MOST_ROWS])] for paths in every)
    partner = dict(zip(*_nearest_pairs(link, true, found), strict=True))
    rows: list[Any] = [
        (path, found[partner[i]] if i in partner else None) for i, path in enumerate(true)
    ]
    rows += [(None, path) for j, path in enumerate(found) if j not in partner.values()]
    raised = bool(link.array.positions[:, 1].any())
    heading = f"{'delay ns':>10}{'angle °':>9}{'elev. °'.rjust(9) * raised}{'power dB':>10}"

    def cells(path: Any) -> str:
        if path is None:
            return f"{'-':>10}".ljust(len(heading))
        angles = "".join(
            f"{np.degrees(a):9.2f}" for a in (path.angle, path.elevation)[: 1 + raised]
        )
        return f"{path.delay * 1e9:10.2f}{angles}{decibels(path.power):10.1f}"

    cut = max(map(len, every)) > _MOST_ROWS
    counts = f", the strongest of {len(every[0])} true and {len(every[1])} found" * cut
    return [
        f"Paths in sounding {scores['pdu_num']}{counts}:",
        f"{'true':>10}".ljust(len(heading) + 3) + f"{'found':>10}",
        f"{heading}   {heading}",
        *(f"{cells(left)}   {cells(right)}".rstrip() for left, right in rows),
        *([f"{RELATIVE_ANGLES}."] if scores.get("relative_angles") else []),
    ]


def _nearest_pairs(link: Link, true: Paths, found: Paths) -> tuple[Any, Any]:
    """Distances count in what the band and the array can resolve."""
    from scipy.optimize import linear_sum_assignment

    delay_cells = np.subtract.outer(true.delay, found.delay) * np.ptp(link.uplink.offsets)
    aperture = np.ptp(link.array.positions, axis=0) * link.uplink_carrier / SPEED_OF_LIGHT
    beams = np.linalg.norm((true.direction[:, None] - found.direction) * aperture, axis=2)
    return linear_sum_assignment(np.hypot(delay_cells, beams))
