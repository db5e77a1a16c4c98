"""Bringing a stored array into the order [snapshot, subcarrier, antenna]."""

import math

import numpy as np

from ..core import limits
from ..core.checks import one_of
from .variables import join_parts

ORDER = ("snapshot", "subcarrier", "antenna")
_PARTS = "complex"  # an axis of two: the real and the imaginary part
_SYNONYMS = {"frequency": "subcarrier", "tone": "subcarrier"}

Axes = tuple[str, ...]


def parse_axes(text: str, shape: tuple[int, ...]) -> Axes:
    """The name of each axis of `shape`. Axes of length 1 may go unnamed."""
    words = [word.strip().lower().removesuffix("s") for word in text.split(",")]
    names = [one_of("axis", _SYNONYMS.get(word, word), (*ORDER, _PARTS)) for word in words]
    if len(names) != len(shape):
        if len(names) != sum(length != 1 for length in shape):
            raise ValueError(f"--axes names {len(names)} axes, but the array's shape is {shape}")
        names = _with_single_axes(names, shape)
    if names.count("subcarrier") != 1 or max(names.count("antenna"), names.count(_PARTS)) > 1:
        raise ValueError("--axes must name subcarrier once; only snapshot may come more than once")
    if _PARTS in names and shape[names.index(_PARTS)] != 2:
        raise ValueError(f"the axis named {_PARTS} must have length 2, but the shape is {shape}")
    return tuple(names)


def guess_axes(shape: tuple[int, ...], tones: int | None, notes: list[str]) -> Axes:
    """Accepts our own order where the shape speaks for it. `tones` is their number, if known."""
    lengths = [length for length in shape if length != 1] if len(shape) != 3 else list(shape)
    if sum(length != 1 for length in shape) == 1:
        return tuple(_with_single_axes(["subcarrier"], shape))
    tones = tones or max(lengths, default=0)
    if len(lengths) in (2, 3) and lengths[-2] == tones and lengths.count(tones) == 1:
        names = list(ORDER[-len(lengths) :])
        notes.append(f"shape {shape} is taken as {','.join(names)}; --axes changes that")
        return parse_axes(",".join(names), shape)
    example = ["snapshot"] * len(lengths)
    if len(lengths) > 1:
        tone_axis = lengths.index(tones if tones in lengths else max(lengths))
        others = [axis for axis in range(len(lengths)) if axis != tone_axis]
        example[tone_axis], example[min(others, key=lengths.__getitem__)] = ORDER[1:]
        raise ValueError(
            f"it is not clear what the axes of shape {shape} are; name them in order, such as "
            f"--axes {','.join(example)}"
        )
    raise ValueError("the channel is a single number")


def arranged_shape(shape: tuple[int, ...], axes: Axes) -> tuple[int, ...]:
    named = list(zip(shape, axes, strict=True))
    return tuple(math.prod(n for n, axis in named if axis == name) for name in ORDER)


def arrange(values: np.ndarray, axes: Axes) -> np.ndarray:
    shape = arranged_shape(values.shape, axes)
    order = sorted(range(len(axes)), key=lambda axis: (_PARTS, *ORDER).index(axes[axis]))
    values = values.transpose(order)
    return (join_parts(*values) if _PARTS in axes else values).reshape(shape)


def has_parts(axes: Axes) -> bool:
    return _PARTS in axes


def check_limits(snapshots: int, subcarriers: int, antennas: int) -> None:
    for count, what, most in (
        (antennas, "antennas", limits.MAX_ANTENNAS),
        (subcarriers, "subcarriers", limits.MAX_SUBCARRIERS),
        (subcarriers * antennas, "values in a snapshot", limits.MAX_CHANNEL_VALUES),
        (snapshots * subcarriers * antennas * 8, "bytes", limits.MAX_MEASUREMENT_BYTES),
    ):
        if count > most:
            raise ValueError(f"{count} {what} are over the limit of {most}")


def _with_single_axes(names: list[str], shape: tuple[int, ...]) -> list[str]:
    rest = iter(names)
    return ["snapshot" if length == 1 else next(rest) for length in shape]
