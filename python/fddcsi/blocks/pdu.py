"""PDUs as Python values: a dict of metadata and an array that keeps its shape."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._messaging import Converter
from ..core import limits

Meta = dict[str, Any]


class DeviceTime(NamedTuple):
    """A radio's time, kept in two parts because one double cannot hold a Unix time to a sample."""

    seconds: int
    fraction: float

    def after(self, interval: float) -> DeviceTime:
        """The time `interval` seconds later."""
        whole, fraction = divmod(self.fraction + interval, 1.0)
        return DeviceTime(self.seconds + int(whole), fraction)

    def since(self, earlier: DeviceTime) -> float:
        """Seconds from `earlier` to this time."""
        return (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)


_CONVERTER = Converter(DeviceTime)


def make_pdu(meta: Meta, data: NDArray[Any] | bytes) -> Any:
    """An array of more than one axis is flattened, and its shape goes under the key `shape`."""
    entries = {key: value for key, value in meta.items() if key != "shape"}
    if isinstance(data, np.ndarray) and data.ndim > 1:
        entries["shape"] = np.array(data.shape)
    return _CONVERTER.join(entries, data)


def read_pdu(message: Any) -> tuple[Meta, NDArray[Any]]:
    """The inverse of `make_pdu`. Raises ValueError for anything that is not a PDU."""
    meta, data = _CONVERTER.split(message, limits.MAX_PDU_VALUES)
    if "shape" in meta:
        shape = np.asarray(meta.pop("shape"))
        if shape.ndim != 1 or shape.dtype.kind != "i" or math.prod(shape.tolist()) != data.size:
            raise ValueError(f"the PDU's shape {shape} does not fit its {data.size} values")
        data = data.reshape(shape)
    return meta, data


def read_dict(entries: Any) -> Meta:
    return _CONVERTER.read_dict(entries)


def require(meta: Meta, key: str, kind: type) -> Any:
    """`meta[key]`, which must be there and of this kind."""
    if not isinstance(meta.get(key), kind):
        raise ValueError(f"the PDU needs the key {key!r} of type {kind.__name__}")
    return meta[key]


def to_pmt(value: Any) -> Any:
    """Takes numbers, strings, bytes, arrays, a `DeviceTime`, dicts of these, and PMTs."""
    return _CONVERTER.to_pmt(value)


def from_pmt(value: Any) -> Any:
    """A value that has no Python form here stays a PMT, so users' own keys pass through."""
    return _CONVERTER.from_pmt(value)
