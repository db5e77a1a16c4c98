"""A link as the JSON object that a recording carries under `fddcsi:link`."""

import inspect
from typing import Any

import numpy as np

from ..core import limits
from ..core.array import Array
from ..core.checks import whole_number
from ..core.link import Link
from .sigmf_metadata import Entries

_MASKS = {"uplink": "subcarriers", "downlink": "downlink_subcarriers"}
_NUMBERS = [
    name for name in inspect.signature(Link).parameters if not name.endswith(("array", "_mask"))
]


def link_entries(link: Link) -> Entries:
    """The arguments of `Link`, with a list of unused tones for each mask."""
    entries = {name: getattr(link, name) for name in _NUMBERS}
    entries["positions"] = link.array.positions.tolist()
    entries["polarisation"] = link.array.polarisation.tolist()
    for direction in _MASKS:
        mask = getattr(link, f"{direction}_mask")
        entries[f"{direction}_unused"] = (np.flatnonzero(~mask) - len(mask) // 2).tolist()
    return entries


def read_link(_: str, entries: Any) -> Link:
    try:
        given = {name: entries[name] for name in _NUMBERS if name in entries}
        for direction, count in _MASKS.items():
            tones = whole_number(count, entries[count], 2, limits.MAX_SUBCARRIERS)
            numbers = np.arange(tones) - tones // 2
            given[f"{direction}_mask"] = ~np.isin(numbers, entries[f"{direction}_unused"])
        return Link(array=Array(entries["positions"], entries["polarisation"]), **given)
    except (KeyError, TypeError) as error:
        raise ValueError(f"it is not a whole link ({error})") from None


def differences(link: Link, other: Link) -> list[str]:
    """The keys in which two links differ on the air."""
    ours, theirs = link_entries(link.on_air()), link_entries(other.on_air())
    return [key for key in ours if ours[key] != theirs[key]]
