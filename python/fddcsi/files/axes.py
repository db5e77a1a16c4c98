"""Bringing a stored array into the order [snapshot, subcarrier, antenna]."""

import math

import numpy as np

from ..core import limits
from ..core.checks import one_of
from .variables import join_parts

ORDER = ("snapshot", "subcarrier", "antenna")
_PARTS = "complex"  # an axis of two: the real and the imaginary part
_SYNONYMS = {
    **dict.fromkeys(("frequency", "frequencie", "freq", "tone"), "subcarrier"),
    **dict.fromkeys(("packet", "frame", "sweep", "time", "user"), "snapshot"),
    "element": "antenna",
}
# No band has fewer tones than a resource block. A simulator's may, on a large array.
_FEWEST_TONES, _FEWEST_SIMULATED_TONES, _MOST_USUAL_ANTENNAS = 12, 8, 64

Axes = tuple[str, ...]


def parse_axes(text: str, shape: tuple[int, ...], of_cells: bool = False) -> Axes:
    """The name of each axis of `shape`.

    Axes of length 1 may go unnamed, and so may a first one that runs over a file's cells.
    """
    words = [word.strip().lower().removesuffix("s") for word in text.split(",")]
    names = [one_of("axis", _SYNONYMS.get(word, word), (*ORDER, _PARTS)) for word in words]
    # Names for all the axes that are longer than 1 include the cells' own.
    leaves_first = len(names) != len(_long(shape)) or shape[:1] == (1,)
    if of_cells and leaves_first and len(names) in (len(shape) - 1, len(_long(shape[1:]))):
        return ("snapshot", *parse_axes(text, shape[1:]))
    if len(names) != len(shape):
        if len(names) != sum(length != 1 for length in shape):
            raise ValueError(f"--axes names {len(names)} axes, but the array's shape is {shape}")
        names = _with_single_axes(names, shape)
    if names.count("subcarrier") != 1 or max(names.count("antenna"), names.count(_PARTS)) > 1:
        raise ValueError("--axes must name subcarrier once; only snapshot may come more than once")
    if _PARTS in names and shape[names.index(_PARTS)] != 2:
        raise ValueError(f"the axis named {_PARTS} must have length 2, but the shape is {shape}")
    return tuple(names)


def guess_axes(
    shape: tuple[int, ...], tones: int | None, antennas: int | None, notes: list[str]
) -> Axes:
    """Only where no other reading is likely. `tones` and `antennas` are their numbers, if known."""
    lengths = _long(shape)
    if not lengths:
        raise ValueError("the channel is a single number")
    if len(lengths) == 1:
        return tuple(_with_single_axes(["subcarrier"], shape))
    tone_axis = _tone_axis(lengths, tones, antennas)
    others = [axis for axis in range(len(lengths)) if axis != tone_axis]
    names = ["snapshot"] * len(lengths)
    if tone_axis is not None:
        names[tone_axis] = "subcarrier"
        counted = [axis for axis in others if lengths[axis] == antennas]
        is_last = tone_axis == len(lengths) - 2 and len(lengths) <= 3
        if len(counted) == 1:
            names[counted[0]] = "antenna"
        elif antennas == 1 or (len(shape) == 3 and shape[1:] == (lengths[tone_axis], 1)):
            pass
        # A long axis after the tones is as likely to hold packets.
        elif is_last and (lengths[-1] < _FEWEST_TONES or lengths[-1] == antennas):
            names[-1] = "antenna"
        else:
            tone_axis = None
    if tone_axis is None:
        raise ValueError(
            f"it is not clear what the axes of shape {shape} are; name them in order, such as "
            + " or ".join(f"--axes {each}" for each in _readings(lengths, tones))
        )
    notes.append(taken_as(shape, tuple(names)))
    return tuple(_with_single_axes(names, shape))


def taken_as(shape: tuple[int, ...], axes: Axes) -> str:
    return f"shape {shape} is taken as {','.join(axes)}; --axes changes that"


def _tone_axis(lengths: list[int], tones: int | None, antennas: int | None) -> int | None:
    """The only axis that can hold the tones."""
    if tones in lengths:
        return lengths.index(tones) if lengths.count(tones) == 1 else None
    axes = list(range(len(lengths)))
    if antennas is not None and lengths.count(antennas) == 1:
        axes.remove(lengths.index(antennas))
    longest = max(axes, key=lengths.__getitem__)
    fewest = _FEWEST_TONES if lengths[longest] > _MOST_USUAL_ANTENNAS else _FEWEST_SIMULATED_TONES
    rivals = [lengths[axis] for axis in axes if axis != longest]
    return longest if max(rivals, default=0) < min(fewest, lengths[longest]) else None


def _readings(lengths: list[int], tones: int | None) -> list[str]:
    """The likeliest names of the axes."""
    by_length = sorted(range(len(lengths)), key=lambda axis: -lengths[axis])
    tone_axes = [axis for axis in by_length if lengths[axis] == tones] or [
        axis for axis in by_length if lengths[axis] >= min(_FEWEST_SIMULATED_TONES, max(lengths))
    ]
    readings = []
    for tone_axis in tone_axes[:2]:
        others = [axis for axis in reversed(by_length) if axis != tone_axis]
        for antenna_axis in [*others, None][:2]:
            roles = {tone_axis: "subcarrier", antenna_axis: "antenna"}
            readings.append(",".join(roles.get(axis, "snapshot") for axis in range(len(lengths))))
    return sorted(readings, key=lambda text: not text.startswith("snapshot"))


def _long(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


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
