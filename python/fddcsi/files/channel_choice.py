"""Finding the channel among a file's variables, also where it is stored in pieces."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core.checks import one_of
from .polar import linear_magnitude, phasor
from .variables import PICKLED, Variable, join_parts

ALL_CELLS = "{:}"
_CELL_INDEX = re.compile(r"\{\d+\}|\(\d+\)")
_CHANNEL_NAMES = ("h", "channel", "csi", "cfr", "ctf", "h_freq", "channels")
_IMPULSE_NAMES = ("cir", "h_time", "taps", "impulse_response")
_PHASES = ("phase", "angle")
# The word for one half of a complex number, and the words for its other half.
_HALVES = {
    "real": ("imag", "imaginary", "im"),
    "re": ("im",),
    "r": ("i",),
    "i": ("q",),
    **{
        f"{size}{in_db}": tuple(
            f"{turn}{unit}" for turn in _PHASES for unit in ("", "_deg", "_rad")
        )
        for size in ("magnitude", "mag", "amplitude", "amp", "abs")
        for in_db in ("_db", "")
    },
}
_MOST_LISTED = 12


def whole_variables(variables: dict[str, Variable], notes: list[str]) -> dict[str, Variable]:
    """With each pair of halves, such as h_real and h_imag, as one complex variable."""
    whole, lower = dict(variables), {name.lower(): name for name in variables}
    has_complex = any(each.is_complex for each in variables.values())
    for name, first in variables.items():
        if not first.is_real or first.size < 2:
            continue
        for stem, word, other_word, other in _other_halves(name):
            partner = lower.get(other, "")
            second = variables.get(partner)
            stem = stem or name.rpartition(".")[0] or ("" if has_complex else "h")
            # Beside a complex array, a magnitude and a phase are only derived from it.
            if not stem or stem in whole or (has_complex and other_word.startswith(_PHASES)):
                continue
            if second and second.is_real and second.shape == first.shape:
                join = partial(_join, (name, first, word), (partner, second, other_word), notes)
                whole[stem] = Variable(first.shape, np.dtype(np.complex64), join)
                whole.pop(name, None), whole.pop(partner, None)
                break
    return whole


def choose_channel(
    variables: dict[str, Variable], key: str | None, notes: list[str]
) -> tuple[str, dict[str, Variable]]:
    """Its name, and the variables with the cells that hold it as one, such as `user{:}.h`."""
    if not variables:
        raise ValueError("; ".join(["it holds no numeric array", *notes]))
    key = key and key.strip("/").replace("/", ".")
    # Octave's HDF5 files keep each variable under "value".
    key = key if key is None or key in variables else key.replace(".value", "")
    if key in variables:
        return str(key), variables
    variables = _with_cells_as_one(variables)
    name = _find_channel(variables) if key is None else one_of("key", key, variables)
    if ALL_CELLS in name:
        notes.append(
            f"{name} is a cell or struct array of {variables[name].shape[0]}, whose members are "
            f"its first axis; --key '{_member_names(variables[name])[0]}' reads one alone"
        )
    return name, {n: v if n == name else _common_value(n, v) for n, v in variables.items()}


def _other_halves(name: str) -> Iterator[tuple[str, str, str, str]]:
    """For each way to read `name` as one half: what is left, both words, the other's name."""
    scope, dot, leaf = name.rpartition(".")
    for word, other_words in _HALVES.items():
        if word not in leaf.lower():
            continue
        for match in re.finditer(f"^{word}|{word}(?:_?part)?$", leaf.lower()):
            before, after = leaf[: match.start()], leaf[match.start() + len(word) :]
            rest = (before + re.sub("(?i)^_?part", "", after)).strip("_")
            stem = scope + dot + rest if rest else ""
            for other in other_words:
                yield stem, word, other, (scope + dot + before + other + after).lower()


def _join(
    first: tuple[str, Variable, str], second: tuple[str, Variable, str], notes: list[str]
) -> np.ndarray:
    (name, variable, word), (other, other_variable, other_word) = first, second
    notes.append(f"{name} and {other} are joined into complex numbers")
    if not other_word.startswith(_PHASES):
        return join_parts(variable.load(), other_variable.load())
    unit = {"deg": "degrees", "rad": "radians"}.get(other_word[-3:])
    size = linear_magnitude(variable.load(), word.endswith("_db"), name, "end its name in _db")
    return size * phasor(other_variable.load(), unit, other, "end its name in _deg or _rad", notes)


class _Cells:
    """Loads the same variable of each cell, along a new first axis."""

    def __init__(self, members: dict[str, Variable]) -> None:
        self.members = members

    def __call__(self) -> np.ndarray:
        return np.stack([each.load() for each in self.members.values()])


def _member_names(variable: Variable) -> list[str]:
    return list(variable.loader.members) if isinstance(variable.loader, _Cells) else []


def _with_cells_as_one(variables: dict[str, Variable]) -> dict[str, Variable]:
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    for name, variable in variables.items():
        groups[_CELL_INDEX.sub(ALL_CELLS, name)][name] = variable
    merged = {}
    for name, members in groups.items():
        shapes = {each.shape for each in members.values()}
        if (
            ALL_CELLS in name
            and len(shapes) == 1
            and all(each.is_real or each.is_complex for each in members.values())
        ):
            # MATLAB stores a complex array whose imaginary part is zero as real.
            dtype = max(members.values(), key=lambda each: each.is_complex).dtype
            merged[name] = Variable((len(members), *shapes.pop()), dtype, _Cells(members))
        else:
            merged |= members
    return merged


def _common_value(name: str, variable: Variable) -> Variable:
    """What describes the channel must be the same in each cell."""
    if not _member_names(variable):
        return variable

    def load() -> np.ndarray:
        values = variable.load()
        if not np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True):
            raise ValueError(f"{name} differs from cell to cell; choose one cell with --key")
        return np.asarray(values[0])

    return Variable(variable.shape[1:], variable.dtype, load)


def _find_channel(variables: dict[str, Variable]) -> str:
    def leaf(name: str) -> str:
        return name.rpartition(".")[2].lower().replace(ALL_CELLS, "")

    candidates = [name for name, each in variables.items() if each.is_complex and each.size > 1]
    for usual in _CHANNEL_NAMES:
        named = [name for name in candidates or variables if leaf(name) == usual]
        if len(named) == 1:
            candidates = named
            break
    if len(candidates) == 1 and not variables[candidates[0]].dtype.hasobject:
        name, has_delays = candidates[0], any(leaf(other) == "tau" for other in variables)
        if leaf(name) in _IMPULSE_NAMES or (has_delays and leaf(name) not in _CHANNEL_NAMES):
            raise ValueError(
                f"{name} seems to be an impulse response; save the frequency response, or if this "
                f"is one, give --key {name}"
            )
        return name
    if len(candidates) <= 1 and any(each.dtype.hasobject for each in variables.values()):
        raise ValueError(PICKLED)
    names = list(candidates or variables)[:_MOST_LISTED]
    listed = ", ".join(f"{name} {variables[name].shape}" for name in names)
    problem = "several complex arrays" if candidates else "no complex array"
    if any(map(_CELL_INDEX.search, names)):
        problem += ", in a cell or struct array whose members differ in shape"
    raise ValueError(f"it holds {problem}; choose the channel with --key from: {listed}")
