"""PDUs as Python values: a dict of metadata and an array that keeps its shape."""

import math
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from . import limits
from ._messaging import to_array, to_vector

Meta = dict[str, Any]


class DeviceTime(NamedTuple):
    """A radio's time, kept in two parts because one double cannot hold a Unix time to a sample."""

    seconds: int
    fraction: float

    def after(self, interval: float) -> "DeviceTime":
        whole, fraction = divmod(self.fraction + interval, 1.0)
        return DeviceTime(self.seconds + int(whole), fraction)

    def since(self, earlier: "DeviceTime") -> float:
        return (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)


def make_pdu(meta: Meta, data: NDArray[Any] | bytes) -> Any:
    """An array of more than one axis is flattened, and its shape goes under the key `shape`."""
    entries = {key: value for key, value in meta.items() if key != "shape"}
    if isinstance(data, np.ndarray) and data.ndim > 1:
        entries["shape"] = np.array(data.shape)
    return pmt.cons(to_pmt(entries), to_pmt(data))


def read_pdu(message: Any) -> tuple[Meta, NDArray[Any]]:
    """The inverse of `make_pdu`. Raises ValueError for anything that is not a PDU."""
    if not pmt.is_pair(message) or not pmt.is_uniform_vector(pmt.cdr(message)):
        raise ValueError("not a PDU: expected a pair of a dict and a uniform vector")
    if pmt.length(pmt.cdr(message)) > limits.MAX_PDU_VALUES:
        raise ValueError(f"a PDU may hold at most {limits.MAX_PDU_VALUES} values")
    meta, data = read_dict(pmt.car(message)), to_array(pmt.cdr(message))
    if "shape" in meta:
        shape = np.asarray(meta.pop("shape"))
        if shape.ndim != 1 or shape.dtype.kind != "i" or math.prod(shape.tolist()) != data.size:
            raise ValueError(f"the PDU's shape {shape} does not fit its {data.size} values")
        data = data.reshape(shape)
    return meta, data


def read_dict(entries: Any) -> Meta:
    meta = {}
    while not pmt.is_null(entries):
        entry = pmt.car(entries) if pmt.is_pair(entries) else pmt.PMT_NIL
        if not pmt.is_pair(entry) or not pmt.is_symbol(pmt.car(entry)):
            raise ValueError("metadata must be a dict whose keys are symbols")
        meta[pmt.symbol_to_string(pmt.car(entry))] = from_pmt(pmt.cdr(entry))
        entries = pmt.cdr(entries)
    return meta


def require(meta: Meta, key: str, kind: type) -> Any:
    """`meta[key]`, which must be there and of this kind."""
    if not isinstance(meta.get(key), kind):
        raise ValueError(f"the PDU needs the key {key!r} of type {kind.__name__}")
    return meta[key]


def to_pmt(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return to_vector(value)
    if isinstance(value, bool):
        return pmt.from_bool(value)
    if isinstance(value, int):
        return pmt.from_long(value)
    if isinstance(value, float):
        return pmt.from_double(value)
    if isinstance(value, str):
        return pmt.intern(value)
    if isinstance(value, bytes):
        return to_vector(np.frombuffer(value, np.uint8))
    if isinstance(value, DeviceTime):
        return pmt.make_tuple(pmt.from_uint64(value.seconds), pmt.from_double(value.fraction))
    if isinstance(value, dict):
        entries = pmt.make_dict()
        for key, entry in value.items():
            entries = pmt.dict_add(entries, pmt.intern(key), to_pmt(entry))
        return entries
    if isinstance(value, pmt.pmt_base):
        return value
    raise TypeError(f"a {type(value).__name__} cannot go into a PDU")


def from_pmt(value: Any) -> Any:
    """A value that has no Python form here stays a PMT, so users' own keys pass through."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if pmt.is_bool(value):
        return pmt.to_bool(value)
    if pmt.is_symbol(value):
        return pmt.symbol_to_string(value)
    if pmt.is_u8vector(value):
        return to_array(value).tobytes()
    if pmt.is_c32vector(value) or pmt.is_f64vector(value) or pmt.is_s64vector(value):
        return to_array(value)
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        if pmt.is_uint64(seconds) and pmt.is_real(fraction):
            return DeviceTime(pmt.to_uint64(seconds), pmt.to_double(fraction))
    return value
