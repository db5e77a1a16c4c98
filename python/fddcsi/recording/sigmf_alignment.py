"""Laying several recordings side by side, so that each moment is one sample on all channels.

A shift of one sample between two channels already gives ghost paths. So recordings are aligned only
by what they state to a sample, and are refused where they disagree by anything vaguer.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..blocks.pdu import DeviceTime
from .sigmf_dataset import Dataset
from .sigmf_metadata import Capture

# In samples. A host's clock seldom lands on a sample by chance, and a radio's always does.
_COARSEST_TIME = 0.2
_SLACK = 0.01


@dataclass(frozen=True)
class Run:
    """Consecutive samples: those from `start` in a file are those from `moment` in the stream."""

    moment: int
    start: int
    length: int

    @property
    def end(self) -> int:
        return self.moment + self.length


@dataclass(frozen=True)
class Alignment:
    """For each dataset, its part in each run that all share, and its captures as replayed."""

    runs: list[list[Run]]
    captures: list[list[Capture]]


def align(datasets: Sequence[Dataset], start_together: bool) -> Alignment:
    shifts = [0] * len(datasets) if start_together else _shifts(datasets)
    length = min(dataset.samples for dataset in datasets)
    gaps = [
        [(start, round(gap)) for start, gap, _ in _gaps(dataset) if start < length]
        for dataset in datasets
    ]
    if not any(shifts) and all(each == gaps[0] for each in gaps):
        return Alignment(
            [[Run(0, 0, length)] for _ in datasets],
            [[c for c in dataset.captures if c.start < max(length, 1)] for dataset in datasets],
        )
    own = [_runs(dataset, shift) for dataset, shift in zip(datasets, shifts, strict=True)]
    shared = own[0]
    for dataset, runs in zip(datasets[1:], own[1:], strict=True):
        shared = _overlap(shared, runs)
        if not shared:
            raise ValueError(
                f"by what they state, {dataset.name} has no moment in common with "
                f"{datasets[0].name}; if they do start on the same sample, say --start-together"
            )
    parts = [_overlap(runs, shared) for runs in own]
    # The stream's moments count from the first dataset's first sample.
    zero = datasets[0].captures[0].time or DeviceTime(0, 0.0)
    return Alignment(parts, [_captures(*each, zero) for each in zip(datasets, parts, strict=True)])


def _shifts(datasets: Sequence[Dataset]) -> list[int]:
    """How many samples each dataset starts after the first."""
    origins = [dataset.origin for dataset in datasets]
    by_index = [origin.index - origins[0].index for origin in origins]
    dated = [(d, d.origin.time) for d in datasets if d.origin.time is not None]
    is_exact = len(dated) == len(datasets) and not any(each.resolution for each in origins)
    if not dated or (any(by_index) and not is_exact):
        return by_index
    first, zero = dated[0]
    shifts = []
    for dataset, time in dated:
        rate, lag = dataset.captures[0].rate, time.since(zero)
        # A tool may leave out a time's last zeros.
        resolution = min(dataset.origin.resolution, first.origin.resolution) * rate
        if abs(lag * rate) > _COARSEST_TIME and not (
            len(dated) == len(datasets) and _is_whole(lag * rate, resolution)
        ):
            raise ValueError(
                f"{dataset.name} is stated to start {abs(lag):.9g} s "
                f"{'after' if lag > 0 else 'before'} {first.name}, which does not align the "
                "channels to a sample; if they do start on the same sample, say --start-together"
            )
        shifts.append(round(lag * rate))
    return shifts if any(shifts) else [0] * len(datasets)


def _gaps(dataset: Dataset) -> list[tuple[int, float, float]]:
    """Where the time jumps, by how many samples, and to how many samples that is stated."""
    gaps, last = [], dataset.captures[0]
    if last.time is None and all(not each.resolution for each in dataset.captures):
        last = replace(last, time=DeviceTime(0, 0.0))  # where sample counts start
    for capture in dataset.captures[1:]:
        if capture.time is not None:
            if last.time is not None:
                gap = capture.time.since(last.time) * last.rate - (capture.start - last.start)
                stated = [each.resolution for each in (capture, last) if each.resolution]
                if round(gap):
                    gaps.append((capture.start, gap, min(stated, default=0) * last.rate))
            last = capture
    return gaps


def _runs(dataset: Dataset, shift: int) -> list[Run]:
    runs, start = [], 0
    for end, gap, resolution in _gaps(dataset):
        if abs(gap) <= resolution:  # only the rounding of a date
            continue
        if gap < 0 or not _is_whole(gap, resolution):
            raise ValueError(
                f"the time of {dataset.name} jumps by {gap:.6g} samples at sample {end}, unlike "
                "the other channels', and is not stated well enough to align them; a capture "
                "after a gap needs its core:global_index"
            )
        runs.append(Run(start + shift, start, end - start))
        start, shift = end, shift + round(gap)
    return [*runs, Run(start + shift, start, dataset.samples - start)]


def _is_whole(samples: float, resolution: float) -> bool:
    return resolution <= _COARSEST_TIME and abs(math.remainder(samples, 1)) <= _SLACK + resolution


def _overlap(runs: list[Run], others: list[Run]) -> list[Run]:
    """The parts of `runs` at the moments that `others` have too."""
    parts, at, other = [], 0, 0
    while at < len(runs) and other < len(others):
        run, moment = runs[at], max(runs[at].moment, others[other].moment)
        end = min(run.end, others[other].end)
        if moment < end:
            parts.append(Run(moment, run.start + moment - run.moment, end - moment))
        at, other = (at + 1, other) if run.end == end else (at, other + 1)
    return parts


def _captures(dataset: Dataset, runs: list[Run], zero: DeviceTime) -> list[Capture]:
    """Each run starts a capture, whose time shows the gap before it to the receiver."""
    starts = [capture.start for capture in dataset.captures]
    captures, position = [], 0
    for run in runs:
        first = bisect.bisect_right(starts, run.start) - 1
        for capture in dataset.captures[first : bisect.bisect_left(starts, run.start + run.length)]:
            into = max(capture.start - run.start, 0)
            time = zero.after((run.moment + into) / capture.rate)
            captures.append(replace(capture, start=position + into, time=time))
        position += run.length
    return captures
