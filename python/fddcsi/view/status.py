"""What the live view says in words. No Qt."""

import time
from collections import Counter
from collections.abc import Iterator

from ..core.link import Link
from ..loop.self_calibration import SelfCalibration
from .colours import GREEN, MUTED, ORANGE, RED
from .loop_state import LoopState
from .user_state import Errors, Snapshot

STALE_AFTER = 2.0  # seconds, or ten sounding periods if that is longer
# Good CSI is flagged about once in a hundred, and so next to never this often.
_FLAGS_BEFORE_HINT, _RECENT = 5, 20
# Predictions this poor, and this much poorer than the CSI at its pilots, have been spoilt by age.
_POOR_DB, _AGED_DB = -10.0, 6.0

FAULTS = {
    "Late bursts": ("late",),
    "Underflows": ("underflows",),
    "Overflows": ("overflows",),
    "Clipped": ("clipped",),
    "Drops": (
        *("overrun", "invalid", "oversize", "overlapping", "unanswered", "unmatched", "cut"),
        *("damaged", "header_errors", "message_errors", "sequence_errors", "unknown_version"),
        *("wrong_rate", "nonfinite", "off_frequency", "collisions", "duplicates", "out_of_turn"),
    ),
}
# An end's own counter comes first. Without that end, the view counts what reaches it.
_WORK = {
    "soundings": ("station.nomp.soundings", "view.paths", "view.soundings"),
    "reports": ("user.gain_estimator.reports",),
    "reconstructions": ("station.reconstructor.completed", "view.csi", "view.scores"),
    "predictions": ("view.predictions",),
}


def work_done(counters: Counter[str]) -> list[str]:
    counts = {
        work: next(filter(None, map(counters.get, names)), 0) for work, names in _WORK.items()
    }
    return [f"{count}\u00a0{work}" for work, count in counts.items() if count]


def group_faults(counters: Counter[str]) -> dict[str, dict[str, int]]:
    """The counters that are above zero, under each heading of FAULTS."""
    return {
        heading: {
            name: count
            for name, count in sorted(counters.items())
            if count and name.rpartition(".")[2] in kinds
        }
        for heading, kinds in FAULTS.items()
    }


def verdict(link: Link, snapshot: Snapshot) -> tuple[str, str]:
    """A few words on the newest CSI, and their colour."""
    downlink = snapshot.downlink
    if downlink is None:
        return "No CSI" if snapshot.uplink else "No sounding", MUTED
    age = time.monotonic() - downlink.arrived
    if age > max(STALE_AFTER, 10 * link.sounding_period):
        return f"CSI {age:.0f} s old", MUTED
    if downlink.errors.mismatch:
        return "Model mismatch", RED
    return ("User too fast", ORANGE) if _too_fast(snapshot.errors) else ("Model fits", GREEN)


def notices(state: LoopState, snapshot: Snapshot) -> Iterator[str]:
    """Sentences on whatever a reader of the plots should know or do."""
    learning = state.self_calibration
    relative = bool(snapshot.uplink and snapshot.uplink.relative_angles)
    if learning:
        yield from _self_calibration(learning)
    if relative:
        yield "Angles are known only up to a common turn."
    if _too_fast(snapshot.errors):
        yield (
            "The user moves too fast to be predicted: slow it down, or shorten the sounding "
            "period and the turnaround."
        )
    flagged = sum(errors.mismatch for errors in snapshot.errors[-_RECENT:]) >= _FLAGS_BEFORE_HINT
    if flagged and state.link.antennas > 1 and not (learning or relative):
        yield "The CSI keeps being flagged. " + (
            "The calibration may be out of date: calibrate again, or turn on Self-calibrate."
            if state.calibration
            else "Real and realistic radios must be calibrated: turn on the Base Station's "
            "Self-calibrate, or give it a calibration file."
        )


def _too_fast(history: list[Errors]) -> bool:
    """The station's flag looks one period ahead, but a long turnaround makes CSI older still."""
    recent = history[-_RECENT:]
    if recent and recent[-1].too_fast:
        return True
    aged = [
        errors.estimated_at_use > max(_POOR_DB, errors.estimated + _AGED_DB) for errors in recent
    ]
    return sum(aged) > _RECENT * 3 // 4  # a new scene spoils a few too


def _self_calibration(learning: SelfCalibration) -> Iterator[str]:
    progress = "has converged" if learning.converged else "is learning the chains"
    jumps = f" (jumps so far: {learning.jumps})" if learning.jumps else ""
    yield f"Self-calibration {progress}{jumps}."
    for side, dead in (("RX", learning.dead_rx), ("TX", learning.dead_tx)):
        if dead:
            yield f"Dead {side} chains: {', '.join(map(str, dead))}."
